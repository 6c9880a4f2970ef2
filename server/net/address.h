// The address at which one of the server's ports listens, resolved from its flag.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <string>

namespace coppice::server {

struct Address {
  // Resolves `text`, which is the HOST:PORT that `flag` was given, to one address. It also listens
  // there for a moment, so that a port in use is reported before a long recovery and not after it.
  static absl::StatusOr<Address> ForListening(const std::string& flag, const std::string& text);

  // Returns HOST:PORT, with an IPv6 address in brackets.
  std::string ToString() const;

  std::string flag;  // Such as "--listen", for error messages.
  std::string host;  // An IP address, never a name.
  uint16_t port = 0;
  bool is_loopback = false;
};

}  // namespace coppice::server
