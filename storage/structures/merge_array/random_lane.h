#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace coppice::merge_array {

// The state of a thread's SplitMix64 generator. A test sets it to replay a run.
inline constinit thread_local uint64_t lane_seed = 0;

// From 0 to `count` - 1.
inline size_t RandomLane(size_t count) {
  static constinit std::atomic<uint64_t> threads{0};
  if (lane_seed == 0) lane_seed = ++threads << 32;
  uint64_t bits = lane_seed += 0x9E3779B97F4A7C15;
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return (bits >> 32) * count >> 32;
}

}  // namespace coppice::merge_array
