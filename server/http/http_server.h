// The HTTP port, which serves health, metrics and the dashboard. It changes no data.
//
// One thread of its own reads requests and writes responses. A few more work out the answers that
// may have to wait for the database.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/link.h"
#include "server/net/traffic.h"

namespace coppice::server {

class HttpServer {
 public:
  // What it needs of the rest of the server. All that these refer to must outlive it.
  struct Parts {
    // Null during recovery.
    const std::atomic<Engine*>& engine;
    // Whether all calls work. Any of the port's threads may call it.
    std::function<bool()> is_ready;
    const Tokens& tokens;
    bool has_tls;
    const Traffic& traffic;
    // Whether only this machine can reach the port.
    bool on_loopback;
  };

  explicit HttpServer(Parts parts);
  // Waits for the requests that are being handled.
  ~HttpServer();

  // Takes over an accepted connection. `tls` is null for a plain one. Any thread may call it.
  void Adopt(Link::Socket socket, Tls::Session tls);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::server
