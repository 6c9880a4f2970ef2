#include "server/net/tls.h"

#include <fmt/core.h>

#include <asio/ssl/context.hpp>
#include <cstring>
#include <fstream>

#include "storage/status_macros.h"

namespace coppice::server {

absl::StatusOr<std::unique_ptr<Tls>> Tls::Load(const Config& config) {
  if (config.tls_cert.empty()) return nullptr;
  auto tls = std::make_unique<Tls>(
      Tls{.context = std::make_shared<asio::ssl::context>(asio::ssl::context::tls_server)});
  asio::ssl::context& context = *tls->context;
  SSL_CTX_set_min_proto_version(context.native_handle(), TLS1_2_VERSION);
  SSL_CTX_set_session_id_context(context.native_handle(),
                                 reinterpret_cast<const unsigned char*>("coppice"), 7);
  // Or OpenSSL would ask on the terminal for the password of an encrypted key.
  context.set_password_callback([](size_t, auto) { return std::string(); });
  const auto use = [](const char* flag, const std::string& path, const char* wanted,
                      std::string& pem, const auto& take) {
    std::ifstream file(path);
    if (!std::getline(file, pem, '\0') && !file.eof()) {
      return absl::InvalidArgumentError(
          fmt::format("{}: cannot read {}: {}", flag, path, std::strerror(errno)));
    }
    try {
      take(asio::buffer(pem));
    } catch (const asio::system_error& error) {
      return absl::InvalidArgumentError(fmt::format("{}: {} must hold {} in PEM: {}", flag, path,
                                                    wanted, error.code().message()));
    }
    return absl::OkStatus();
  };
  COPPICE_RETURN_IF_ERROR(use("--tls-cert", config.tls_cert, "a certificate", tls->certificate,
                              [&](auto pem) { context.use_certificate_chain(pem); }));
  COPPICE_RETURN_IF_ERROR(
      use("--tls-key", config.tls_key, "the certificate's key, without a password,", tls->key,
          [&](auto pem) { context.use_private_key(pem, asio::ssl::context::pem); }));
  if (SSL_CTX_check_private_key(context.native_handle()) != 1)
    return absl::InvalidArgumentError("--tls-key is not the key of --tls-cert");
  if (config.tls_client_ca.empty()) return tls;
  COPPICE_RETURN_IF_ERROR(use("--tls-client-ca", config.tls_client_ca, "certificates",
                              tls->client_authority,
                              [&](auto) { context.load_verify_file(config.tls_client_ca); }));
  context.set_verify_mode(asio::ssl::verify_peer | asio::ssl::verify_fail_if_no_peer_cert);
  return tls;
}

}  // namespace coppice::server
