#include "scheduler/conc_rope.h"

#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

TEST(ConcRopeTest, ConcatenationsKeepTheOrderAndTheBalance) {
  ForEachSeed(30, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<ConcRope<size_t>> ropes(300);
    size_t count = 0;
    for (ConcRope<size_t>& rope : ropes) {
      for (size_t items = random() % 100 == 0 ? 10'000 : random() % 3; items > 0; --items)
        rope.Append(count++);
    }
    while (ropes.size() > 1) {
      const size_t i = seed == 1 ? 0 : seed == 2 ? ropes.size() - 2 : random() % (ropes.size() - 1);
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
