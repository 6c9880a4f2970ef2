// One of the gRPC port's threads, and what the connections that it serves have in common. Other
// threads may read the counts and post to the loop. The rest is for the thread itself.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <atomic>
#include <cstddef>
#include <string>
#include <vector>

#include "server/net/event_loop.h"

namespace coppice::server {

class GrpcConnection;

struct GrpcThread {
  static constexpr size_t kInputBufferBytes = 128 << 10;

  // Shutdown waits for each of these counts to reach zero.
  std::atomic<size_t> calls{0};
  std::atomic<size_t> waiting_writes{0};
  std::atomic<size_t> open_links{0};

  absl::flat_hash_set<GrpcConnection*> connections;
  bool draining = false;  // New connections and new calls are refused.

  // Each connection uses these buffers in its turn, so that an idle one needs none of its own.
  std::vector<char> input = std::vector<char>(kInputBufferBytes);
  std::string output;

  // It comes last so that it is destroyed first, since the work that it holds uses the rest.
  EventLoop loop{"grpc"};
};

}  // namespace coppice::server
