#pragma once

#include <absl/status/status.h>
#include <fmt/core.h>

#include <algorithm>
#include <cstddef>

#include "storage/limits.h"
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
    room_ = Room();
    if (room_ >= kMaxBytesWrittenAtOnce) return;
    // So that no write is refused for room that garbage holds, as it does just after a delete.
    epoch::Collect(kGarbagePerRound);
    room_ = Room();
  }

  [[nodiscard]] bool TrySpend(size_t bytes) {
    if (bytes > room_) return false;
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

  size_t Room() const { return limit_ - std::min(limit_, heap::LiveBytes()); }

  const size_t limit_;
  size_t room_ = 0;
};

}  // namespace coppice
