// The HTTP port.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/link.h"
#include "server/net/traffic.h"

namespace coppice::server {

// Serves health, metrics and the dashboard, on threads of its own. It only reads.
class HttpServer {
 public:
  struct Parts {
    const std::atomic<Engine*>& engine;  // Null during recovery.
    std::function<bool()> is_ready;
    const Tokens& tokens;
    bool has_tls;
    const Traffic& traffic;
    bool on_loopback;
  };

  explicit HttpServer(Parts parts);
  // Waits for the requests that are being handled.
  ~HttpServer();

  void Adopt(Link::Socket socket, Tls::Session tls);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::server
