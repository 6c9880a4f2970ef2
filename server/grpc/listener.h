// The gRPC port.
#pragma once

#include <cstddef>
#include <memory>

#include "server/auth/tokens.h"
#include "server/config/config.h"
#include "server/grpc/routes.h"
#include "server/net/connection_table.h"
#include "server/net/tls.h"

namespace coppice::server {

// Serves routes over gRPC, on threads of its own. For one thread. Destroy it after the engine has
// closed.
//
// It stands on nghttp2 and not on gRPC's own server, which takes in and inflates a whole request
// before it shows its token or its size.
class GrpcListener {
 public:
  // All three must outlive it.
  GrpcListener(const Config& config, const Routes& routes, const Tokens& tokens);
  ~GrpcListener();

  void Adopt(std::unique_ptr<ConnectionTable::Socket> socket, Tls::Session tls);

  // Call it several times a second.
  void Tick();

  // Takes no more calls, gives those under way a few seconds, and cancels the rest.
  void Stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::server
