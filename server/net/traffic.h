// What the front ends count, for the metrics.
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
    CoarseLatencies answered;
    std::atomic<uint64_t> failed{0};
  };

  // Filled before any listener starts.
  std::map<std::string, Method> methods;
  const BufferMemory* buffers = nullptr;

  std::atomic<uint64_t> refused_connections{0};

  // gRPC's, in the whole process.
  static inline std::atomic<size_t> open_streams{0};
};

}  // namespace coppice::server
