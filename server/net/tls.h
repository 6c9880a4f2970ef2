#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>

#include "server/config.h"

namespace asio::ssl {
class context;  // NOLINT(readability-identifier-naming)
}

namespace coppice::server {

// The same for every listener.
struct Tls {
  // Null if it is off.
  static absl::StatusOr<std::unique_ptr<Tls>> Load(const Config& config);

  // In PEM.
  std::string certificate;
  std::string key;
  std::string client_authority;  // Empty: clients need no certificate.
  std::shared_ptr<asio::ssl::context> context;
};

}  // namespace coppice::server
