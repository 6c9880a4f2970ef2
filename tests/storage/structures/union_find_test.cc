#include "storage/structures/union_find/union_find.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "tests/support/history.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

// Each element's least companion.
using Partition = std::vector<size_t>;

Partition Singletons(size_t size) {
  Partition partition(size);
  std::iota(partition.begin(), partition.end(), 0);
  return partition;
}

bool UniteIn(Partition& partition, size_t a, size_t b) {
  const auto [kept, gone] = std::minmax({partition[a], partition[b]});
  std::ranges::replace(partition, gone, kept);
  return kept != gone;
}

TEST(UnionFindTest, SeededSchedulesAreLinearizable) {
  ForEachSeed(300, [](uint64_t seed) {
    constexpr size_t kSize = 8;
    const LeakCheck leaks;
    UnionFind sets(kSize);
    History<Partition> history;
    Interleaving threads;
    for (int thread = 0; thread < 3; ++thread) {
      threads.Spawn([&, random = std::mt19937_64(seed * 3 + thread)]() mutable {
        for (int i = 0; i < 6; ++i) {
          const size_t a = random() % kSize;
          const size_t b = random() % kSize;
          const bool unites = random() % 2 == 0;
          const uint64_t began = history.Begin();
          const bool answer = unites ? sets.Unite(a, b) : sets.SameSet(a, b);
          history.End(began, [=](Partition& model) {
            return answer == (unites ? UniteIn(model, a, b) : model[a] == model[b]);
          });
        }
      });
    }
    threads.RunSeeded(seed);
    EXPECT_TRUE(history.IsLinearizable(Singletons(kSize)));
  });
}

// If the child took its parent's rank, the paused thread would link 2 under 3, which is under 2.
TEST(UnionFindTest, TwoThreadsThatUniteTheSamePairMakeNoCycle) {
  UnionFind sets(4);
  sets.Unite(1, 2);
  ASSERT_EQ(sets.RankOf(2), 1);
  bool late = true;
  Interleaving threads;
  auto& paused = threads.Spawn([&] { late = sets.Unite(3, 2); });
  ASSERT_TRUE(threads.RunUntil(paused, "union_find.found"));
  EXPECT_TRUE(sets.Unite(3, 2));
  ASSERT_EQ(sets.RankOf(3), 0);
  threads.Finish(paused);
  EXPECT_FALSE(late);
  EXPECT_EQ(sets.Find(3), 2);
}

// Each pauses between its link and the raising of a rank, while the other links the root on.
TEST(UnionFindTest, TwoThreadsCannotBuildALongChainOfEqualRanks) {
  constexpr size_t kSize = 64;
  UnionFind sets(kSize);
  Interleaving threads;
  Interleaving::Actor* before = nullptr;
  for (size_t i = 0; i + 1 < kSize; ++i) {
    auto& actor = threads.Spawn([&sets, i] { sets.Unite(i, i + 1); });
    ASSERT_TRUE(threads.RunUntil(actor, "union_find.linked"));
    if (before != nullptr) threads.Finish(*before);
    before = &actor;
  }
  threads.Finish(*before);
  EXPECT_EQ(sets.Find(0), 2);
  EXPECT_EQ(sets.RankOf(2), 1);
}

TEST(UnionFindTest, ThreadsAddAndUniteAtOnce) {
  constexpr size_t kEach = 20'000;
  const LeakCheck leaks;
  UnionFind sets(2);
  std::array<std::vector<UnionFind::Element>, 4> added;
  std::vector<std::jthread> threads;
  threads.reserve(added.size());
  for (size_t thread = 0; thread < added.size(); ++thread) {
    threads.emplace_back([&, thread] {
      for (size_t i = 0, last = thread % 2; i < kEach; ++i, last = added[thread].back()) {
        EXPECT_TRUE(sets.Unite(last, added[thread].emplace_back(sets.Add())));
      }
    });
  }
  threads.clear();
  std::set<UnionFind::Element> all;
  for (size_t thread = 0; thread < added.size(); ++thread) {
    all.insert(added[thread].begin(), added[thread].end());
    for (const auto element : added[thread]) ASSERT_TRUE(sets.SameSet(element, thread % 2));
  }
  EXPECT_EQ(all.size(), added.size() * kEach);
  EXPECT_FALSE(sets.SameSet(0, 1));
}

}  // namespace
}  // namespace coppice::testing
