// Keeps the connections of all ports together within --max-connections.
//
// A connection is anonymous until it has shown a valid token. When the table is full, the oldest
// anonymous connection is evicted to make room for a new one, so that peers without a token cannot
// lock clients out.
//
// One thread calls Admit. Each Socket is for the thread that serves its connection, and must be
// destroyed before the table.
#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <mutex>
#include <optional>

#include "server/net/buffer_memory.h"

namespace coppice::server {

class ConnectionTable {
  struct AnonymousConnection {
    int descriptor;
    std::chrono::steady_clock::time_point since;
    // Whether it is in `evicted_` rather than in `anonymous_`.
    bool evicted = false;
  };
  using AnonymousList = std::list<AnonymousConnection>;

 public:
  // Owns an accepted connection's descriptor, its place in the table and its account of memory.
  class Socket {
   public:
    // Only Admit makes one. It begins as anonymous.
    Socket(ConnectionTable& table, int descriptor);
    Socket(const Socket&) = delete;
    ~Socket();

    int descriptor() const { return descriptor_; }
    const std::shared_ptr<BufferAccount>& account() const { return account_; }

    // How long a write may wait for room. It is set only where the kernel has no such limit.
    std::optional<std::chrono::nanoseconds> write_timeout() const { return write_timeout_; }
    void set_write_timeout(std::chrono::nanoseconds timeout) { write_timeout_ = timeout; }

    // These make the connection safe from eviction, and liable to it again. They take the table's
    // mutex only if that is a change.
    void MarkAuthenticated();
    void MarkAnonymous();

   private:
    ConnectionTable& table_;
    const int descriptor_;
    const std::shared_ptr<BufferAccount> account_;
    std::optional<std::chrono::nanoseconds> write_timeout_;
    // While the connection is anonymous, its entry in one of the table's two lists.
    std::optional<AnonymousList::iterator> anonymous_entry_;
  };

  ConnectionTable(size_t max_connections, BufferMemory& memory)
      : max_connections_(max_connections), memory_(memory) {}

  // Takes over the descriptor. If there is no room, it closes the descriptor and returns null.
  std::unique_ptr<Socket> Admit(int descriptor);

 private:
  // Returns false if no connection has been anonymous for long enough. The caller must hold
  // `mutex_`.
  bool TryEvictOldestAnonymous();

  const size_t max_connections_;
  BufferMemory& memory_;

  // Guards all the members below.
  std::mutex mutex_;
  // Counts all Sockets, including those that were evicted.
  size_t open_sockets_ = 0;
  // The connections that may be evicted, oldest first.
  AnonymousList anonymous_;
  // The connections that were evicted, and that their own threads have yet to close.
  AnonymousList evicted_;
};

}  // namespace coppice::server
