// The gRPC port: serves routes on threads of its own, to the connections that it is given.
//
// It stands on nghttp2 and not on gRPC's own server, which takes in and inflates a whole request
// before it shows its token or its size.
#pragma once

#include <cstddef>
#include <memory>

#include "server/auth/tokens.h"
#include "server/config/config.h"
#include "server/grpc/routes.h"
#include "server/net/connection_table.h"
#include "server/net/tls.h"

namespace coppice::server {

// Its methods are for one thread. Destroy it after the engine has closed.
class GrpcListener {
 public:
  // The arguments must outlive the listener.
  GrpcListener(const Config& config, const Routes& routes, const Tokens& tokens);
  ~GrpcListener();

  // Serves a connection that has just been accepted. `tls` is null for a plain one.
  void Adopt(std::unique_ptr<ConnectionTable::Socket> socket, Tls::Session tls);

  // Has the calls check their deadlines and their clients. Call it several times a second.
  void Tick();

  // Takes no more calls, gives those under way a few seconds, and cancels the rest.
  void Stop();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::server
