// Seeded random numbers for test data.
#pragma once

#include <cstddef>
#include <cstdint>
#include <iterator>

namespace coppice::bench {

// SplitMix64. It costs nothing to seed, so each record can have its own, and be made in any order.
// Unlike the standard distributions, it gives the same numbers on every platform.
class Dice {
 public:
  explicit Dice(uint64_t seed) : state_(Mix(seed)) {}

  uint64_t Word() {
    state_ += 0x9e3779b97f4a7c15;
    return Mix(state_);
  }

  uint64_t Below(uint64_t bound) { return Word() % bound; }
  uint64_t Between(uint64_t least, uint64_t most) { return least + Below(most - least + 1); }
  // From 0, and below 1.
  double Fraction() { return static_cast<double>(Word() >> 11) * 0x1p-53; }

  template <typename Choices>
  const auto& Among(const Choices& choices) {
    return choices[Below(std::size(choices))];
  }

 private:
  static uint64_t Mix(uint64_t word) {
    word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
    word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
    return word ^ (word >> 31);
  }

  uint64_t state_;
};

}  // namespace coppice::bench
