// The address at which one of the server's ports listens, resolved from its flag.
#pragma once

#include <absl/status/statusor.h>
#include <sys/types.h>

#include <cstdint>
#include <string>

namespace coppice::server {

struct Address {
  // Resolves `text`, which is the HOST:PORT or unix:PATH that `flag` was given, to one address. It
  // also listens there for a moment, so that a port in use is reported before a long recovery and
  // not after it.
  static absl::StatusOr<Address> ForListening(const std::string& flag, const std::string& text,
                                              mode_t socket_mode);

  bool is_unix() const { return !path.empty(); }

  // Returns unix:PATH, or HOST:PORT with an IPv6 address in brackets.
  std::string ToString() const;

  std::string flag;  // Such as "--listen", for error messages.
  // For TCP.
  std::string host;  // An IP address, never a name.
  uint16_t port = 0;
  // For a Unix domain socket: its file, and that file's permissions.
  std::string path;
  mode_t socket_mode = 0;
  // Whether only this machine can reach it.
  bool is_local = false;
};

}  // namespace coppice::server
