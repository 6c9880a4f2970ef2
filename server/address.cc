#include "server/address.h"

#include <absl/strings/numbers.h>
#include <fmt/core.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>

#include "storage/status_macros.h"

namespace coppice::server {
namespace {

using asio::ip::tcp;

// One address, IPv4 if the name has one: gRPC would be content to bind just some of several.
absl::StatusOr<tcp::endpoint> Resolve(asio::io_context& io, const std::string& address) {
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port > UINT16_MAX) {
    return absl::InvalidArgumentError(
        fmt::format("--listen needs HOST:PORT, such as 127.0.0.1:7450, not \"{}\"", address));
  }
  std::string host = address.substr(0, colon);
  if (host.front() == '[' && host.back() == ']') host = host.substr(1, host.size() - 2);

  asio::error_code error;
  const auto found =
      tcp::resolver(io).resolve(host, std::to_string(port), tcp::resolver::numeric_service, error);
  if (error) {
    return absl::InvalidArgumentError(
        fmt::format("cannot resolve \"{}\": {}", host, error.message()));
  }
  for (const auto& entry : found) {
    if (entry.endpoint().address().is_v4()) return entry.endpoint();
  }
  return found.begin()->endpoint();
}

}  // namespace

absl::StatusOr<Address> Address::ForListening(const std::string& text, bool insecure) {
  asio::io_context io;
  COPPICE_ASSIGN_OR_RETURN(const tcp::endpoint endpoint, Resolve(io, text));
  const std::string host = endpoint.address().to_string();
  Address address{endpoint.address().is_v6() ? "[" + host + "]" : host, endpoint.port()};
  if (!endpoint.address().is_loopback() && !insecure) {
    return absl::InvalidArgumentError(
        fmt::format("anyone who can reach {} could read and change all data; listen on 127.0.0.1, "
                    "or give --insecure if the network is trusted",
                    address.ToString()));
  }
  // gRPC does not say why it cannot listen, so try first.
  try {
    const tcp::acceptor probe(io, endpoint);
  } catch (const asio::system_error& error) {
    return absl::UnavailableError(fmt::format("cannot listen on {}: {}; choose another --listen",
                                              address.ToString(), error.code().message()));
  }
  return address;
}

}  // namespace coppice::server
