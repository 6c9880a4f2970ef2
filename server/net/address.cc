#include "server/net/address.h"

#include <absl/strings/numbers.h>
#include <fmt/core.h>
#include <sys/un.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <optional>
#include <string_view>
#include <utility>

#include "server/net/acceptor.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

using asio::ip::tcp;

constexpr std::string_view kUnixScheme = "unix:";
constexpr size_t kMaxUnixPathBytes = sizeof(sockaddr_un::sun_path) - 1;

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

absl::StatusOr<Address> TcpAddress(asio::io_context& io, const std::string& flag,
                                   const std::string& text) {
  const std::optional<HostAndPort> wanted = SplitHostAndPort(text);
  if (!wanted) {
    return absl::InvalidArgumentError(fmt::format(
        "{} needs HOST:PORT, such as 127.0.0.1:7450, or unix:PATH, not \"{}\"", flag, text));
  }

  COPPICE_ASSIGN_OR_RETURN(const tcp::endpoint endpoint, ResolveOne(io, *wanted));
  return Address{.flag = flag,
                 .host = endpoint.address().to_string(),
                 .port = endpoint.port(),
                 .is_local = endpoint.address().is_loopback()};
}

// With only digits after the colon, it is the port of a host called "unix".
bool NamesUnixSocket(std::string_view text) {
  return text.starts_with(kUnixScheme) &&
         text.find_first_not_of("0123456789", kUnixScheme.size()) != text.npos;
}

absl::StatusOr<Address> UnixAddress(const std::string& flag, const std::string& text, mode_t mode) {
  std::string path = text.substr(kUnixScheme.size());
  if (path.starts_with("///")) path.erase(0, 2);
  // To a gRPC client, two slashes are followed by a host.
  if (path.starts_with("//") || path.ends_with('/')) {
    return absl::InvalidArgumentError(fmt::format(
        "{} needs unix:PATH or unix:///PATH, with the path of a file, not \"{}\"", flag, text));
  }
  if (path.size() > kMaxUnixPathBytes) {
    return absl::InvalidArgumentError(
        fmt::format("the path of {} has {} bytes, and a socket's may have {}", flag, path.size(),
                    kMaxUnixPathBytes));
  }
  return Address{.flag = flag, .path = std::move(path), .socket_mode = mode, .is_local = true};
}

}  // namespace

absl::StatusOr<Address> Address::ForListening(const std::string& flag, const std::string& text,
                                              mode_t socket_mode) {
  asio::io_context io;
  COPPICE_ASSIGN_OR_RETURN(Address address, NamesUnixSocket(text)
                                                ? UnixAddress(flag, text, socket_mode)
                                                : TcpAddress(io, flag, text));

  // The trial gets a copy, since it would replace a port of 0 by one that it then gives up.
  Address trial = address;
  COPPICE_RETURN_IF_ERROR(ListenOn(io, trial).status());
  return address;
}

std::string Address::ToString() const {
  if (is_unix()) return fmt::format("{}{}", kUnixScheme, path);
  const bool is_ipv6 = host.find(':') != std::string::npos;
  if (is_ipv6) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

}  // namespace coppice::server
