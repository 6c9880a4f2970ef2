#pragma once

#include <absl/status/status.h>
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cstddef>

#include "storage/base/limits.h"
#include "storage/commit/change_feed.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"

namespace coppice {

// Every entry and node in the process, so also what only snapshots, scans and checkpoints keep
// alive. Deleted keys that the watch history holds count towards its own limit instead.
inline size_t DataBytes(const ChangeFeed& feed) {
  const size_t live = heap::LiveBytes();
  return live - std::min(live, feed.deleted_key_bytes());
}

// How much the data may still grow. For the combiner.
class MemoryBudget {
 public:
  MemoryBudget(size_t limit, const ChangeFeed& feed) : limit_(limit), feed_(feed) {}

  // Once a round, under no guard.
  void Measure() {
    room_ = Room();
    if (room_ >= kMaxBytesWrittenAtOnce) return;
    // So that no write is refused for room that garbage holds, as it does just after a delete.
    epoch::CollectFor(kLongestCollection);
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
  static constexpr std::chrono::milliseconds kLongestCollection{5};

  size_t Room() const { return limit_ - std::min(limit_, DataBytes(feed_)); }

  const size_t limit_;
  const ChangeFeed& feed_;
  size_t room_ = 0;
};

}  // namespace coppice
