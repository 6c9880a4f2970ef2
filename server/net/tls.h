// The certificates and the rules of TLS, which are the same on every port. For one thread; the
// sessions that it makes may go to any.
#pragma once

#include <absl/status/status.h>
#include <openssl/types.h>

#include <memory>

#include "server/config/config.h"

namespace coppice::server {

class Tls {
 public:
  struct Free {
    void operator()(SSL* session) const;
    void operator()(SSL_CTX* context) const;
  };
  using Session = std::unique_ptr<SSL, Free>;

  // HTTP/2 has to be agreed on in the handshake.
  enum class Protocol { kHttp2, kOther };

  explicit Tls(const Config& config) : config_(config) {}

  bool enabled() const { return !config_.tls_cert.empty(); }

  // Reads the files, for the sessions that are made from now on. After an error, all is as before.
  absl::Status Load();

  // Null if TLS is not enabled.
  Session NewSession(Protocol protocol) const;

 private:
  const Config& config_;
  std::unique_ptr<SSL_CTX, Free> context_;
};

}  // namespace coppice::server
