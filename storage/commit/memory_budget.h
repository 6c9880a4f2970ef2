#pragma once

#include <absl/status/status.h>
#include <fmt/core.h>

#include <algorithm>
#include <cstddef>
#include <limits>

#include "storage/memory/epoch.h"
#include "storage/memory/heap.h"

namespace coppice {

// How much the data may still grow. It counts every entry and node in the process, so also what
// only snapshots, scans and checkpoints keep alive. For the combiner.
class MemoryBudget {
 public:
  explicit MemoryBudget(size_t limit) : limit_(limit) {}

  // Once a round, under no guard.
  void Measure() {
    size_t live = heap::LiveBytes();
    // So that the room that a delete has just made is not held by garbage.
    if (live > limit_ - std::min(limit_, refused_bytes_)) {
      epoch::Collect(kGarbagePerRound);
      live = heap::LiveBytes();
    }
    room_ = limit_ - std::min(limit_, live);
    if (room_ >= 2 * refused_bytes_) refused_bytes_ = 0;
  }

  [[nodiscard]] bool TrySpend(size_t bytes) {
    if (bytes > room_) {
      refused_bytes_ = std::max(refused_bytes_, bytes);
      return false;
    }
    room_ -= bytes;
    return true;
  }

  absl::Status Refusal() const {
    return absl::ResourceExhaustedError(
        fmt::format("the server is at its --max-memory of {} bytes; delete keys, drop snapshots or "
                    "forks, or raise the limit",
                    limit_));
  }

 private:
  static constexpr size_t kGarbagePerRound = 65536;

  const size_t limit_;
  size_t room_ = 0;
  size_t refused_bytes_ = 0;  // The most that was refused since there last was room.
};

}  // namespace coppice
