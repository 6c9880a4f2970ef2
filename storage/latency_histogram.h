#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace coppice {

// Counts how long something took. Any threads may use it at once. Relaxed: the counts order
// nothing.
class Latencies {
 public:
  // The last bucket has no bound.
  static constexpr size_t kBuckets = 21;
  static constexpr std::chrono::microseconds BoundOf(size_t bucket) {
    return std::chrono::microseconds(16) * (1 << bucket);
  }

  void AddSince(std::chrono::steady_clock::time_point start, uint64_t times = 1) {
    const uint64_t nanos =
        std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count();
    counts_[std::min<size_t>(std::bit_width(nanos / 16'000), kBuckets - 1)].fetch_add(
        times, std::memory_order_relaxed);
    nanos_.fetch_add(nanos * times, std::memory_order_relaxed);
  }

  uint64_t count(size_t bucket) const { return counts_[bucket].load(std::memory_order_relaxed); }
  uint64_t total_count() const {
    uint64_t total = 0;
    for (size_t bucket = 0; bucket < kBuckets; ++bucket) total += count(bucket);
    return total;
  }
  double total_seconds() const {
    return static_cast<double>(nanos_.load(std::memory_order_relaxed)) / 1e9;
  }

 private:
  std::array<std::atomic<uint64_t>, kBuckets> counts_{};
  std::atomic<uint64_t> nanos_{0};
};

}  // namespace coppice
