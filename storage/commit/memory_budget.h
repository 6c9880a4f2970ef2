// What --max-memory counts, and the budget that holds writes to that limit.
#pragma once

#include <absl/status/status.h>
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <functional>
#include <utility>

#include "storage/base/limits.h"
#include "storage/commit/change_feed.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"

namespace coppice {

// The size of every entry and node in the process, including those that only snapshots, scans and
// checkpoints keep alive. Deleted keys that the watch history holds count towards that history's
// own limit instead. Any thread may call it.
inline size_t DataBytes(const ChangeFeed& feed) {
  const size_t live = heap::LiveBytes();
  return live - std::min(live, feed.deleted_key_bytes());
}

// How much the data may still grow in this round of the combiner. Only the combiner uses it.
class MemoryBudget {
 public:
  MemoryBudget(size_t limit, const ChangeFeed& feed) : limit_(limit), feed_(feed) {}

  // `handler` is called in each round that begins near the limit, to let go of what it can.
  void set_low_memory_handler(std::function<void()> handler) {
    on_low_memory_ = std::move(handler);
  }

  // Measures the room that is left. The caller must hold no epoch guard, which would keep garbage
  // from being collected.
  void StartRound() {
    room_ = Room();
    if (has_ample_room()) return;

    // Near the limit, collect garbage first. Otherwise a write could be refused for room that only
    // garbage holds, as it does just after a delete.
    if (on_low_memory_) on_low_memory_();
    epoch::CollectFor(kLongestCollection);
    room_ = Room();
  }

  // Whether even the largest request would fit.
  bool has_ample_room() const { return room_ >= kMaxBytesWrittenAtOnce; }

  // Returns false, and spends nothing, if there is no room for `bytes`.
  [[nodiscard]] bool TrySpend(size_t bytes) {
    if (bytes > room_) return false;
    room_ -= bytes;
    return true;
  }

  // Says that `bytes` were freed that had counted when the round began.
  void Refund(size_t bytes) { room_ = std::min(room_ + bytes, std::max(room_, Room())); }

  // The error for a write that TrySpend refused.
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
  std::function<void()> on_low_memory_;
  size_t room_ = 0;
};

}  // namespace coppice
