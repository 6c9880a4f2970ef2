// The certificates and the rules of TLS, which are the same on every port. A Tls is for one thread,
// but the sessions that it makes may be handed to any other.
#pragma once

#include <absl/status/status.h>
#include <openssl/types.h>

#include <memory>

#include "server/config/config.h"

namespace coppice::server {

// What OpenSSL's functions return when they succeed.
inline constexpr int kOpenSslSuccess = 1;

class Tls {
 public:
  // The deleter of OpenSSL's objects.
  struct Free {
    void operator()(SSL* session) const;
    void operator()(SSL_CTX* context) const;
  };
  // The TLS state of one connection.
  using Session = std::unique_ptr<SSL, Free>;

  // What a port speaks. It matters here because HTTP/2 has to be agreed on in the handshake.
  enum class Protocol { kHttp2, kOther };

  explicit Tls(const Config& config) : config_(config) {}

  bool enabled() const { return !config_.tls_cert.empty(); }

  // Reads the certificates and the key, at the start and at each reload. They apply to the sessions
  // that are made from now on. After an error, the old ones stay in use.
  absl::Status Load();

  // Returns null if TLS is not enabled. Throws std::bad_alloc if OpenSSL cannot make a session.
  Session NewSession(Protocol protocol) const;

 private:
  const Config& config_;
  std::unique_ptr<SSL_CTX, Free> context_;
};

}  // namespace coppice::server
