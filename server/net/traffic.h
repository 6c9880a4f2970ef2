// What the front ends count, for the metrics and the statistics. Any thread may update or read the
// counters.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <string>

#include "server/net/buffer_memory.h"
#include "storage/base/latency_histogram.h"

namespace coppice::server {

struct Traffic {
  struct Method {
    // The time from each request until its answer, or until the start of its stream.
    CoarseLatencies answered;
    // Counts the gRPC requests that ended in an error. Errors of Redis commands are not counted.
    std::atomic<uint64_t> failed{0};
  };

  // By the full name of a gRPC method, and under "redis" for all Redis commands together. The map
  // is filled before any port opens, and gets no entries afterwards.
  std::map<std::string, Method> methods;
  // It is set before any port opens.
  const BufferMemory* buffers = nullptr;

  // Counts the connections that were closed at once, because there was no room for them.
  std::atomic<uint64_t> refused_connections{0};

  // The gRPC streams that are open in the whole process.
  static inline std::atomic<size_t> open_streams{0};
};

}  // namespace coppice::server
