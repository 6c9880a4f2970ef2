#include "scheduler/conc_rope.h"

#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

// The rope that is joined with its right neighbour next. Seeds 1 and 2 give the most lopsided
// orders, by always taking the first pair or the last.
size_t NextToConcatenate(uint64_t seed, size_t ropes, std::mt19937_64& random) {
  if (seed == 1) return 0;
  if (seed == 2) return ropes - 2;
  return random() % (ropes - 1);
}

TEST(ConcRopeTest, ConcatenationsKeepTheOrderAndTheBalance) {
  ForEachSeed(30, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<ConcRope<size_t>> ropes(300);
    size_t count = 0;
    for (ConcRope<size_t>& rope : ropes) {
      for (size_t items = random() % 100 == 0 ? 10'000 : random() % 3; items > 0; --items) {
        rope.Append(count++);
      }
    }
    while (ropes.size() > 1) {
      const size_t i = NextToConcatenate(seed, ropes.size(), random);
      ropes[i] = ConcRope<size_t>::Concatenate(std::move(ropes[i]), std::move(ropes[i + 1]));
      ropes.erase(ropes.begin() + i + 1);
      const double chunks = ropes[i].Chunks().size();
      ASSERT_LE(ropes[i].height(), 1.45 * std::log2(chunks + 1));
    }
    ASSERT_EQ(ropes[0].size(), count);
    size_t next = 0;
    for (const std::span<size_t> chunk : ropes[0].Chunks()) {
      for (const size_t item : chunk) ASSERT_EQ(item, next++);
    }
    EXPECT_EQ(next, count);
  });
}

}  // namespace
}  // namespace coppice::testing
