// The Redis port: its threads, and the connections on them.
#pragma once

#include <memory>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/link.h"
#include "server/net/traffic.h"

namespace coppice::redis {

// Serves the Redis protocol on threads of its own. Its methods are for one thread. Destroy it after
// the engine has closed.
class RedisServer {
 public:
  RedisServer(server::Engine& engine, const server::Tokens& tokens,
              server::Traffic::Method& traffic);
  ~RedisServer();

  // Takes over a connection that was accepted.
  void Adopt(server::Link::Socket socket, server::Tls::Session tls);
  // Forgets the scans that were left unused. Call it now and then.
  void Tick();
  // Waits for the threads. Commands that have not run are dropped.
  void Stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::redis
