#pragma once

#include <absl/status/statusor.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <functional>
#include <memory>

#include "server/net/address.h"
#include "server/traffic.h"

namespace coppice::server {

// Accepts connections for any front end. All of them together keep to --max-connections.
class Acceptor {
 public:
  // Takes over a descriptor that does not block.
  using Handler = std::function<void(int descriptor)>;

  // Sets the address's port, if that was 0.
  static absl::StatusOr<std::unique_ptr<Acceptor>> Open(asio::io_context& io, Address& address,
                                                        size_t max_connections, Traffic& traffic,
                                                        Handler handler);

 private:
  Acceptor(asio::ip::tcp::acceptor socket, size_t max_connections, Traffic& traffic,
           Handler handler);
  void Await();
  void AcceptSome();

  asio::ip::tcp::acceptor socket_;
  asio::steady_timer pause_;
  const int first_refused_descriptor_;
  Traffic& traffic_;
  const Handler handler_;
};

}  // namespace coppice::server
