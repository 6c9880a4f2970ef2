// Picks a MergeArray's lanes at random. Each thread has its own generator, so any may call it.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace coppice::merge_array {

// The state of this thread's generator, or 0 before its first use. A test sets it to replay a run.
inline constinit thread_local uint64_t lane_random_state = 0;

// Returns a number from 0 to `count` - 1.
inline size_t RandomLane(size_t count) {
  static constinit std::atomic<uint64_t> seeded_threads{0};
  if (lane_random_state == 0) {
    const uint64_t thread_number = seeded_threads.fetch_add(1) + 1;
    lane_random_state = thread_number << 32;
  }

  // SplitMix64, with its published constants. Its last step is left out, because that does little
  // to the high bits, which are the only ones used.
  lane_random_state += 0x9E3779B97F4A7C15;
  uint64_t bits = lane_random_state;
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;

  // Taking the high half as a fraction of 2^32 scales it to the range without a division.
  const uint64_t fraction = bits >> 32;
  return (fraction * count) >> 32;
}

}  // namespace coppice::merge_array
