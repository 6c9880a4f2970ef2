#include "server/net/address.h"

#include <absl/strings/numbers.h>
#include <fmt/core.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <optional>
#include <utility>

#include "server/net/acceptor.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

using asio::ip::tcp;

struct HostAndPort {
  std::string host;
  uint32_t port = 0;
};

// Splits HOST:PORT, and takes the brackets off an IPv6 address. Returns nothing if it is malformed.
std::optional<HostAndPort> SplitHostAndPort(const std::string& text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string::npos || colon == 0) return std::nullopt;

  uint32_t port = 0;
  const bool is_number = absl::SimpleAtoi(text.substr(colon + 1), &port);
  if (!is_number || port > UINT16_MAX) return std::nullopt;

  std::string host = text.substr(0, colon);
  if (host.front() == '[' && host.back() == ']') host = host.substr(1, host.size() - 2);
  return HostAndPort{.host = std::move(host), .port = port};
}

// Picks one of the host's addresses, and prefers IPv4.
absl::StatusOr<tcp::endpoint> ResolveOne(asio::io_context& io, const HostAndPort& wanted) {
  asio::error_code error;
  const auto found = tcp::resolver(io).resolve(wanted.host, std::to_string(wanted.port),
                                               tcp::resolver::numeric_service, error);
  if (error) {
    return absl::InvalidArgumentError(
        fmt::format("cannot resolve \"{}\": {}", wanted.host, error.message()));
  }

  for (const auto& entry : found) {
    if (entry.endpoint().address().is_v4()) return entry.endpoint();
  }
  return found.begin()->endpoint();
}

}  // namespace

absl::StatusOr<Address> Address::ForListening(const std::string& flag, const std::string& text) {
  const std::optional<HostAndPort> wanted = SplitHostAndPort(text);
  if (!wanted) {
    return absl::InvalidArgumentError(
        fmt::format("{} needs HOST:PORT, such as 127.0.0.1:7450, not \"{}\"", flag, text));
  }

  asio::io_context io;
  COPPICE_ASSIGN_OR_RETURN(const tcp::endpoint endpoint, ResolveOne(io, *wanted));
  Address address{.flag = flag,
                  .host = endpoint.address().to_string(),
                  .port = endpoint.port(),
                  .is_loopback = endpoint.address().is_loopback()};

  // The trial gets a copy, since it would replace a port of 0 by one that it then gives up.
  Address trial = address;
  COPPICE_RETURN_IF_ERROR(ListenOn(io, trial).status());
  return address;
}

std::string Address::ToString() const {
  const bool is_ipv6 = host.find(':') != std::string::npos;
  if (is_ipv6) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

}  // namespace coppice::server
