// The Redis port.
#pragma once

#include <memory>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/link.h"
#include "server/net/traffic.h"

namespace coppice::redis {

// Serves the Redis protocol on threads of its own. Destroy it after the engine has closed.
class RedisServer {
 public:
  RedisServer(server::Engine& engine, const server::Tokens& tokens,
              server::Traffic::Method& traffic);
  ~RedisServer();

  // These three are for one thread.
  void Adopt(server::Link::Socket socket, server::Tls::Session tls);
  void Tick();
  void Stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::redis
