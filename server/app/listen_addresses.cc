#include "server/app/listen_addresses.h"

#include <spdlog/spdlog.h>

#include <string>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

// Refuses an address at which anybody could use the server, and warns of one at which tokens would
// cross the network unencrypted.
absl::Status CheckExposure(const Address& address, const Config& config, const Tokens& tokens,
                           const Tls& tls) {
  const bool needs_client_certificates = !config.tls_client_ca.empty();
  if (address.is_local || needs_client_certificates) return absl::OkStatus();

  if (!tokens.required() && !config.insecure) {
    return absl::InvalidArgumentError(
        fmt::format("anyone who can reach {} could use the server; set a token with "
                    "COPPICE_TOKEN or --auth-file, listen on 127.0.0.1, "
                    "or if the network is trusted give --insecure (COPPICE_INSECURE=1)",
                    address.ToString()));
  }
  if (tokens.required() && !tls.enabled()) {
    spdlog::warn("without --tls-cert, tokens and data reach {} in the clear", address.ToString());
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<ListenAddresses> ListenAddresses::Resolve(const Config& config, const Tokens& tokens,
                                                         const Tls& tls) {
  const auto resolve = [&](const std::string& flag,
                           const std::string& text) -> absl::StatusOr<Address> {
    COPPICE_ASSIGN_OR_RETURN(Address address,
                             Address::ForListening(flag, text, config.socket_mode));
    COPPICE_RETURN_IF_ERROR(CheckExposure(address, config, tokens, tls));
    return address;
  };

  ListenAddresses addresses;
  COPPICE_ASSIGN_OR_RETURN(addresses.grpc, resolve("--listen", config.listen));
  if (!config.resp_listen.empty()) {
    COPPICE_ASSIGN_OR_RETURN(addresses.redis, resolve("--resp-listen", config.resp_listen));
  }
  if (!config.http_listen.empty()) {
    COPPICE_ASSIGN_OR_RETURN(addresses.http, resolve("--http-listen", config.http_listen));
  }
  return addresses;
}

}  // namespace coppice::server
