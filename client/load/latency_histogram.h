#pragma once

#include <algorithm>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace coppice::load {

// Counts durations in fixed memory. As in HdrHistogram, each power of two is cut into equal
// buckets, so that the relative error is the same at every scale: under 1%.
class LatencyHistogram {
 public:
  void Add(std::chrono::nanoseconds latency) {
    const auto value = static_cast<uint64_t>(latency.count());
    const int shift = std::max(0, static_cast<int>(std::bit_width(value)) - kBits - 1);
    ++counts_[(static_cast<size_t>(shift) << kBits) + (value >> shift)];
    ++total_;
  }

  void Merge(const LatencyHistogram& other) {
    for (size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
    total_ += other.total_;
  }

  // The least duration that `fraction` of those added do not exceed. Zero if there are none.
  [[nodiscard]] std::chrono::nanoseconds Quantile(double fraction) const {
    const auto rank = static_cast<uint64_t>(std::ceil(fraction * static_cast<double>(total_)));
    size_t bucket = 0;
    for (uint64_t seen = counts_[0]; seen < rank;) seen += counts_[++bucket];
    const size_t shift = std::max<size_t>(bucket >> kBits, 1) - 1;
    return std::chrono::nanoseconds(((bucket - (shift << kBits) + 1) << shift) - 1);
  }

 private:
  static constexpr int kBits = 7;

  std::vector<uint64_t> counts_ = std::vector<uint64_t>(size_t{65 - kBits} << kBits);
  uint64_t total_ = 0;
};

}  // namespace coppice::load
