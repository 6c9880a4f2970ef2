#include "client/cpp/target.h"

#include <fmt/core.h>
#include <sys/un.h>

#include <charconv>
#include <cstdint>

#include "absl/strings/ascii.h"

namespace coppice::client::internal {
namespace {

constexpr std::string_view kSocketScheme = "unix:";
constexpr std::size_t kMaxSocketPathBytes = sizeof(sockaddr_un::sun_path) - 1;

bool IsHostAndPort(std::string_view address) {
  const std::size_t colon = address.rfind(':');
  if (colon == std::string_view::npos || colon == 0) return false;
  const std::string_view host = address.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (host.find_first_of(bracketed ? "/ " : ":/ %?#") != std::string_view::npos) return false;
  std::uint16_t port = 0;
  const char* end = address.data() + address.size();
  return std::from_chars(address.data() + colon + 1, end, port).ptr == end && port != 0;
}

std::string_view SocketPathOf(std::string_view address) {
  address.remove_prefix(kSocketScheme.size());
  if (address.starts_with("///")) address.remove_prefix(2);
  return address;
}

}  // namespace

bool IsSocketAddress(std::string_view address) {
  return address.starts_with(kSocketScheme) &&
         address.find_first_not_of("0123456789", kSocketScheme.size()) != address.npos;
}

absl::Status CheckAddress(std::string_view address) {
  if (!IsSocketAddress(address)) {
    if (IsHostAndPort(address)) return absl::OkStatus();
    return absl::InvalidArgumentError(fmt::format(
        "the address '{}' is not HOST:PORT, such as 127.0.0.1:7450, or unix:PATH", address));
  }

  const std::string_view path = SocketPathOf(address);
  // In a URI, two slashes would be followed by a host.
  if (path.starts_with("//") || path.find('\0') != path.npos) {
    return absl::InvalidArgumentError(
        fmt::format("the address '{}' is not unix:PATH or unix:///PATH", address));
  }
  if (path.size() > kMaxSocketPathBytes) {
    return absl::InvalidArgumentError(
        fmt::format("the path of '{}' has {} bytes, and a socket's may have {}", address,
                    path.size(), kMaxSocketPathBytes));
  }
  return absl::OkStatus();
}

std::string TargetOf(std::string_view address) {
  // With the scheme given, a host called "unix" or "dns" is still a host.
  if (!IsSocketAddress(address)) return fmt::format("dns:///{}", address);

  // gRPC reads a URI, in which such characters as % and ? would not stand for themselves.
  std::string target(kSocketScheme);
  for (const char byte : SocketPathOf(address)) {
    if (absl::ascii_isalnum(byte) || byte == '/') {
      target += byte;
    } else {
      target += fmt::format("%{:02X}", static_cast<unsigned char>(byte));
    }
  }
  return target;
}

}  // namespace coppice::client::internal
