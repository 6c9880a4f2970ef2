// Accepts the connections of one port, for any front end. An Acceptor is for the thread that runs
// its socket's io_context.
#pragma once

#include <absl/status/statusor.h>

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/steady_timer.hpp>
#include <chrono>
#include <functional>
#include <memory>

#include "server/net/address.h"
#include "server/net/connection_table.h"
#include "server/net/socket_file.h"
#include "server/net/traffic.h"

namespace coppice::server {

struct ListeningSocket {
  asio::posix::stream_descriptor descriptor;
  // Null for TCP. It is declared last because it must be destroyed before the socket closes.
  std::unique_ptr<SocketFile> file;
};

// Opens a listening socket that does not block. If the address's port is 0, it is set to the one
// that the system has picked.
absl::StatusOr<ListeningSocket> ListenOn(asio::io_context& io, Address& address);

class Acceptor {
 public:
  // Takes over a connection that was admitted. Its socket does not block.
  using Handler = std::function<void(std::unique_ptr<ConnectionTable::Socket>)>;

  // What the kernel is told about each connection.
  struct SocketOptions {
    // A peer may leave data unread for at least this long before its connection is ended.
    std::chrono::nanoseconds stall_timeout;
    // About so many bytes may wait in the kernel to be sent.
    size_t max_unsent_bytes;
  };

  // It accepts connections from now until it is destroyed.
  Acceptor(ListeningSocket listening, ConnectionTable& connections, SocketOptions options,
           Traffic& traffic, Handler handler);

 private:
  // Accepts a bounded number of connections, and then arranges its own next call by one of the two
  // functions below.
  void AcceptSome();
  void AcceptWhenReady();
  void AcceptAfter(std::chrono::milliseconds pause);

  // Hands an accepted connection to the handler or, if there is no room for it, closes it.
  void Admit(int descriptor);

  ListeningSocket listening_;
  asio::steady_timer pause_timer_;
  ConnectionTable& connections_;
  const SocketOptions options_;
  Traffic& traffic_;
  const Handler handler_;
  // How often accepting has failed for lack of descriptors or memory.
  uint64_t shortages_ = 0;
};

}  // namespace coppice::server
