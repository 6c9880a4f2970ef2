#pragma once

#include <absl/status/statusor.h>

#include <string>

namespace coppice::server {

struct Address {
  // Resolves HOST:PORT to one address, and makes sure that the server may and can listen there.
  static absl::StatusOr<Address> ForListening(const std::string& text, bool insecure);

  std::string ToString() const { return host + ":" + std::to_string(port); }

  std::string host;  // An IP address; in brackets if it is IPv6.
  int port = 0;
};

}  // namespace coppice::server
