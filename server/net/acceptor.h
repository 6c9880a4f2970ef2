// Accepts the connections of one port, for any front end.
#pragma once

#include <absl/status/statusor.h>

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <chrono>
#include <functional>
#include <memory>

#include "server/net/address.h"
#include "server/net/connection_table.h"
#include "server/net/traffic.h"

namespace coppice::server {

// Sets the address's port, if that was 0.
absl::StatusOr<asio::ip::tcp::acceptor> ListenOn(asio::io_context& io, Address& address);

class Acceptor {
 public:
  // The socket does not block.
  using Handler = std::function<void(std::unique_ptr<ConnectionTable::Socket>)>;

  // What the kernel is told about each connection.
  struct SocketOptions {
    std::chrono::nanoseconds stall_timeout;  // A peer may leave data unread for at least this long.
    size_t max_unsent_bytes;
  };

  Acceptor(asio::ip::tcp::acceptor listening, ConnectionTable& connections, SocketOptions options,
           Traffic& traffic, Handler handler);

 private:
  void Await();
  void AcceptSome();
  void AcceptAfter(std::chrono::milliseconds pause);
  void Admit(int descriptor);

  asio::ip::tcp::acceptor listening_;
  asio::steady_timer pause_;
  ConnectionTable& connections_;
  const SocketOptions options_;
  Traffic& traffic_;
  const Handler handler_;
  uint64_t failures_ = 0;
};

}  // namespace coppice::server
