// Counts how long something took, in fixed memory.
//
// As in HdrHistogram, each doubling of the time is cut into equal buckets, so the relative error is
// the same at every scale. The times below 16 microseconds have as many buckets as one doubling,
// and the doublings are counted from there.
//
// Any threads may use it at once, and no call waits. Every access is relaxed, since the counts
// order nothing.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace coppice {

// A doubling has 2^kPrecisionBits buckets. After kDoublings of them, one last bucket has no bound.
template <int kPrecisionBits, int kDoublings>
class LatencyHistogram {
 public:
  static constexpr size_t kBuckets = (size_t{kDoublings + 1} << kPrecisionBits) + 1;

  // The bucket's upper bound. A bucket holds the durations from its predecessor's bound up to, but
  // not including, its own. The last bucket holds all longer durations as well.
  static constexpr std::chrono::nanoseconds BoundOf(size_t bucket) {
    const size_t shift = std::max<size_t>(bucket >> kPrecisionBits, 1) - 1;
    const uint64_t leading_bits = bucket - (shift << kPrecisionBits);
    return std::chrono::nanoseconds(((leading_bits + 1) << shift) * kUnitNanos);
  }

  // Counts `times` events that each took `latency`.
  void Add(std::chrono::nanoseconds latency, uint64_t times = 1) {
    const auto nanos = static_cast<uint64_t>(latency.count());
    counts_[BucketOf(nanos)].fetch_add(times, std::memory_order_relaxed);
    total_nanos_.fetch_add(nanos * times, std::memory_order_relaxed);
  }

  // Counts `times` events that began at `start` and have just ended.
  void AddSince(std::chrono::steady_clock::time_point start, uint64_t times = 1) {
    Add(std::chrono::steady_clock::now() - start, times);
  }

  // Adds all that `other` has counted.
  void Merge(const LatencyHistogram& other) {
    for (size_t bucket = 0; bucket < kBuckets; ++bucket) {
      counts_[bucket].fetch_add(other.count(bucket), std::memory_order_relaxed);
    }
    total_nanos_.fetch_add(other.total_nanos_.load(std::memory_order_relaxed),
                           std::memory_order_relaxed);
  }

  uint64_t count(size_t bucket) const { return counts_[bucket].load(std::memory_order_relaxed); }

  uint64_t total_count() const {
    uint64_t total = 0;
    for (size_t bucket = 0; bucket < kBuckets; ++bucket) total += count(bucket);
    return total;
  }

  double total_seconds() const {
    constexpr double kNanosPerSecond = 1e9;
    return static_cast<double>(total_nanos_.load(std::memory_order_relaxed)) / kNanosPerSecond;
  }

  // The lowest bound that `fraction` of the durations stay below. Zero if there are none.
  std::chrono::nanoseconds Quantile(double fraction) const {
    const auto rank =
        static_cast<uint64_t>(std::ceil(fraction * static_cast<double>(total_count())));
    if (rank == 0) return {};

    size_t bucket = 0;
    uint64_t seen = count(0);
    while (seen < rank) {
      ++bucket;
      seen += count(bucket);
    }
    return BoundOf(bucket);
  }

 private:
  // Where the first doubling begins.
  static constexpr uint64_t kFirstDoublingNanos = 16'000;
  // The width of the narrowest buckets.
  static constexpr uint64_t kUnitNanos = kFirstDoublingNanos >> kPrecisionBits;
  static_assert(kUnitNanos << kPrecisionBits == kFirstDoublingNanos,
                "the unit must be whole nanoseconds");

  // Works like a floating-point number: the duration, in units, is rounded down to its leading
  // kPrecisionBits + 1 bits. Those bits and the number of bits dropped, `shift`, give the bucket.
  static size_t BucketOf(uint64_t nanos) {
    const uint64_t units = nanos / kUnitNanos;
    const int shift = std::max(0, static_cast<int>(std::bit_width(units)) - kPrecisionBits - 1);
    const size_t bucket = (static_cast<size_t>(shift) << kPrecisionBits) + (units >> shift);
    return std::min(bucket, kBuckets - 1);
  }

  std::vector<std::atomic<uint64_t>> counts_ = std::vector<std::atomic<uint64_t>>(kBuckets);
  std::atomic<uint64_t> total_nanos_{0};
};

// For the server's metrics: one bucket for each doubling, up to 8 seconds.
using CoarseLatencies = LatencyHistogram<0, 19>;

// For benchmarks: within 1% from 16 microseconds to 4 hours, and within 125 ns below that.
using FineLatencies = LatencyHistogram<7, 30>;

}  // namespace coppice
