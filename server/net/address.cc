#include "server/net/address.h"

#include <absl/strings/numbers.h>
#include <fmt/core.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>

#include "server/net/acceptor.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

using asio::ip::tcp;

// One address, IPv4 if the name has one.
absl::StatusOr<tcp::endpoint> ResolveOne(asio::io_context& io, const std::string& flag,
                                         const std::string& address) {
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port > UINT16_MAX) {
    return absl::InvalidArgumentError(
        fmt::format("{} needs HOST:PORT, such as 127.0.0.1:7450, not \"{}\"", flag, address));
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

absl::StatusOr<Address> Address::ForListening(const std::string& flag, const std::string& text) {
  asio::io_context io;
  COPPICE_ASSIGN_OR_RETURN(const tcp::endpoint endpoint, ResolveOne(io, flag, text));
  Address address{flag, endpoint.address().to_string(), endpoint.port(),
                  endpoint.address().is_loopback()};
  Address trial = address;
  COPPICE_RETURN_IF_ERROR(ListenOn(io, trial).status());
  return address;
}

std::string Address::ToString() const {
  return fmt::format("{}:{}", host.find(':') == host.npos ? host : "[" + host + "]", port);
}

}  // namespace coppice::server
