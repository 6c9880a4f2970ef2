// Settings of a client and of one call.
//
// These structs gain fields at their ends. Fill them by assignment or with designated initializers.
#pragma once

#include <chrono>
#include <optional>
#include <stop_token>
#include <string>

namespace coppice::client {

// A Status has a payload of this name if no connection could be made, so the call was never sent.
inline constexpr char kUnreachable[] = "coppice/unreachable";

// Each is PEM text, not a path.
struct TlsOptions {
  friend bool operator==(const TlsOptions&, const TlsOptions&) = default;

  // Who may have signed the server's certificate. Empty: the system's authorities.
  std::string authority;
  // For a server that wants one of its clients.
  std::string certificate;
  std::string key;
};

struct ClientOptions {
  friend bool operator==(const ClientOptions&, const ClientOptions&) = default;

  // HOST:PORT, with an IPv6 address in brackets, or unix:PATH. No proxy is ever used.
  std::string address = "127.0.0.1:7450";

  // The longest wait for the server: for the answer to a call or, on a stream, for its next
  // message. A stream that makes progress may run for any time. Zero: no limit.
  std::chrono::milliseconds timeout = std::chrono::seconds(30);

  // Sent with every call. Empty: none.
  std::string token;
  // Unset: no TLS.
  std::optional<TlsOptions> tls;
};

struct CallOptions {
  // Replaces ClientOptions::timeout for this call.
  std::optional<std::chrono::milliseconds> timeout;

  // A request here, from any thread, ends the call with CANCELLED.
  std::stop_token stop;
};

}  // namespace coppice::client
