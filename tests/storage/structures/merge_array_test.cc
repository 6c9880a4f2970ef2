#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <map>
#include <numeric>
#include <set>

#include "storage/structures/merge_array/meldable_set.h"
#include "storage/structures/merge_array/priority_queue.h"
#include "tests/support/history.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

using NarrowQueue = MergeablePriorityQueue<int, 3>;

std::vector<int> PopAll(auto& queue) {
  std::vector<int> items;
  while (const std::optional<int> item = queue.Pop(Order::kStrict)) items.push_back(*item);
  return items;
}

TEST(MeldableHeapTest, AgreesWithAMultiset) {
  ForEachSeed(20, [](uint64_t seed) {
    const LeakCheck leaks;
    std::mt19937_64 random(seed);
    std::array<MeldableHeap<int>, 3> heaps;
    std::array<std::multiset<int>, 3> models;
    for (int step = 0; step < 20'000; ++step) {
      const size_t i = random() % 3;
      // Some seeds push in order, and every seed grows and then shrinks.
      const int item = seed % 3 == 0 ? step : static_cast<int>(random() % 5000);
      if (const uint64_t choice = random() % 1000; choice < (step < 10'000 ? 700U : 300U)) {
        heaps[i].Push(*models[i].insert(item));
      } else if (choice > 990) {
        heaps[i].Meld(heaps[(i + 1) % 3]);
        models[i].merge(models[(i + 1) % 3]);
      } else if (const auto found = models[i].lower_bound(item / 2); found == models[i].end()) {
        continue;
      } else if (seed % 2 == 0 || choice % 2 == 0) {
        heaps[i].Erase(models[i].extract(found).value());
      } else {
        ASSERT_EQ(heaps[i].Pop(), models[i].extract(models[i].begin()).value());
      }
      ASSERT_EQ(heaps[i].size(), models[i].size());
      ASSERT_TRUE(heaps[i].empty() || heaps[i].Top() == *models[i].begin());
    }
  });
}

TEST(MeldableSetTest, AgreesWithASet) {
  ForEachSeed(10, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::deque<MeldableSet<int>::Part> parts(1);
    MeldableSet<int> set;
    std::map<int, size_t> part_of;
    for (int step = 0; step < 3000; ++step) {
      const int item = static_cast<int>(random() % 500);
      if (const auto found = part_of.find(item); found != part_of.end()) {
        set.Erase(parts[found->second], item);
        part_of.erase(found);
      } else if (random() % 20 == 0) {
        MeldableSet<int> other;
        part_of[item] = parts.size();
        other.Insert(parts.emplace_back(), item);
        set.Meld(other);
      } else {
        part_of[item] = random() % parts.size();
        set.Insert(parts[part_of[item]], item);
      }
      ASSERT_EQ(set.size(), part_of.size());
      if (!set.empty()) {
        ASSERT_EQ(set.Least(), part_of.begin()->first);
      }
    }
  });
}

TEST(MeldableHeapTest, SortsManyBlocksAndGivesBackWhatWasErased) {
  std::vector<int> items(300'000);
  std::iota(items.begin(), items.end(), 0);
  std::ranges::shuffle(items, std::mt19937_64(1));
  const size_t before = SettledBytes();
  MeldableHeap<int> heap;
  for (const int item : items) heap.Push(item);
  for (int i = 0; i < 100'000; ++i) ASSERT_EQ(heap.Pop(), i);
  for (const int item : items) {
    if (item > 100'000) heap.Erase(item);
  }
  EXPECT_EQ(heap.size(), 1);
  EXPECT_LT(SettledBytes() - before, 32 << 10);
}

struct MergeModel {
  friend auto operator<=>(const MergeModel&, const MergeModel&) = default;

  bool Merge(size_t a, size_t b) {
    const auto [kept, gone] = std::minmax({queue_of[a], queue_of[b]});
    if (kept == gone) return false;
    items[kept].merge(items[gone]);
    std::ranges::replace(queue_of, gone, kept);
    return true;
  }

  bool Pop(size_t handle, Order order, std::optional<int> item) {
    std::set<int>& queue = items[queue_of[handle]];
    if (!item || queue.empty()) return !item && queue.empty();
    return (order == Order::kRelaxed || *item == *queue.begin()) && queue.erase(*item) == 1;
  }

  std::array<size_t, 5> queue_of{0, 1, 2, 3, 4};
  std::array<std::set<int>, 5> items;
};

void CallAtRandom(std::array<NarrowQueue, 5>& queues, int item, std::mt19937_64& random,
                  History<MergeModel>& history) {
  const size_t a = random() % queues.size();
  const size_t b = random() % queues.size();
  const uint64_t began = history.Begin();
  if (const uint64_t choice = random() % 8; choice < 2) {
    queues[a].Push(item);
    history.End(began, [=](MergeModel& model) {
      return model.items[model.queue_of[a]].insert(item).second;
    });
  } else if (choice < 5) {
    const bool merged = queues[a].Merge(queues[b]);
    history.End(began, [=](MergeModel& model) { return model.Merge(a, b) == merged; });
  } else {
    const Order order = choice == 5 ? Order::kRelaxed : Order::kStrict;
    const std::optional<int> popped = queues[a].Pop(order);
    history.End(began, [=](MergeModel& model) { return model.Pop(a, order, popped); });
  }
}

TEST(MergeArrayTest, SeededSchedulesAreLinearizable) {
  ForEachSeed(400, [](uint64_t seed) {
    const LeakCheck leaks;
    std::array<NarrowQueue, 5> queues;
    MergeModel initial;
    merge_array::lane_random_state = seed;
    for (int item = 0; item < 10; ++item) {
      queues[item % 5].Push(100 * item);
      initial.items[item % 5].insert(100 * item);
    }
    History<MergeModel> history;
    Interleaving threads;
    for (int thread = 0; thread < 3; ++thread) {
      threads.Spawn([&, thread] {
        const uint64_t thread_seed = seed * 3 + thread;
        merge_array::lane_random_state = thread_seed;
        std::mt19937_64 random(thread_seed);
        for (int i = 0; i < 5; ++i) CallAtRandom(queues, 100 * i + thread + 1, random, history);
      });
    }
    threads.RunSeeded(seed);
    for (size_t a = 0; a < queues.size(); ++a) {
      const uint64_t began = history.Begin();
      history.End(began, [a, left = PopAll(queues[a])](MergeModel& model) {
        return std::ranges::equal(left, std::exchange(model.items[model.queue_of[a]], {}));
      });
    }
    EXPECT_TRUE(history.IsLinearizable(initial));
  });
}

// The paper's loop, as printed, ends just when another merge has come in.
TEST(MergeArrayTest, AMergeThatComesDuringEvaluationIsNotSkipped) {
  const LeakCheck leaks;
  std::array<NarrowQueue, 3> queues;
  queues[1].Push(2);
  queues[2].Push(1);
  queues[0].Merge(queues[1]);
  std::vector<int> popped;
  Interleaving threads;
  auto& reader = threads.Spawn([&] { popped = PopAll(queues[0]); });
  // Its own three lanes, and then it is about to absorb the last of the other's.
  for (int i = 0; i < 6; ++i) ASSERT_TRUE(threads.RunUntil(reader, "merge_array.lock"));
  queues[0].Merge(queues[2]);
  threads.Finish(reader);
  EXPECT_THAT(popped, ::testing::ElementsAre(1, 2));
}

TEST(MergeArrayTest, AStalledMergeIsFinishedByOthersAndDoesNoHarmWhenItGoesOn) {
  for (const char* point :
       {"merge_array.announce", "merge_array.post", "merge_array.posted", "merge_array.commit"}) {
    const LeakCheck leaks;
    std::array<NarrowQueue, 3> queues;
    for (int item = 0; item < 30; ++item) queues[1 + item % 2].Push(item);
    Interleaving threads;
    auto& merger = threads.Spawn([&] { EXPECT_TRUE(queues[1].Merge(queues[2])); });
    ASSERT_TRUE(threads.RunUntil(merger, point));
    // Both its source and its target are consumed behind its back.
    EXPECT_TRUE(queues[2].Merge(queues[0]));
    EXPECT_EQ(PopAll(queues[1]).size(), 30);
    epoch::Collect(SIZE_MAX);
    threads.Finish(merger);
    epoch::Drain();
    queues[2].Push(7);
    EXPECT_THAT(PopAll(queues[0]), ::testing::ElementsAre(7)) << point;
  }
}

TEST(MergeArrayTest, APushPassesOverALaneThatAStalledThreadHolds) {
  NarrowQueue queue;
  Interleaving threads;
  auto& stalled = threads.Spawn([&] { queue.Push(0); });
  ASSERT_TRUE(threads.RunUntil(stalled, "merge_array.apply"));
  for (int item = 1; item < 100; ++item) queue.Push(item);
  threads.Finish(stalled);
  EXPECT_EQ(PopAll(queue).size(), 100);
}

TEST(MergeArrayTest, ALongChainOfMergesNeedsNoStack) {
  constexpr int kQueues = 100'001;
  for (const bool evaluated : {true, false}) {
    const LeakCheck leaks;
    std::deque<NarrowQueue> queues(kQueues);
    for (int i = 0; i < kQueues; ++i) queues[i].Push(i);
    // From the newest down, so that each is merged into the next.
    for (int i = kQueues - 1; i > 0; --i) ASSERT_TRUE(queues[i].Merge(queues[i - 1]));
    for (int i = 0; evaluated && i < kQueues; ++i) {
      ASSERT_EQ(queues[kQueues - 1 - i].Pop(Order::kStrict), i);
    }
  }
}

TEST(MergeArrayTest, TheRelaxedRankErrorStaysBelowTheWidth) {
  constexpr int kItems = 100'000;
  merge_array::lane_random_state = 1;
  MergeablePriorityQueue<int, 8> queue;
  for (int item = 0; item < kItems; ++item) queue.Push(item);
  std::vector<bool> gone(kItems + 1);
  std::array<int64_t, 10> passed_over{};
  for (int pops = 0, least = 0; pops < kItems; ++pops) {
    const int item = queue.Pop(Order::kRelaxed).value();
    passed_over[pops / (kItems / 10)] +=
        std::count(gone.begin() + least, gone.begin() + item, false);
    for (gone[item] = true; gone[least];) ++least;
  }
  EXPECT_THAT(passed_over, ::testing::Each(::testing::Lt(8 * kItems / 10)));
  EXPECT_EQ(queue.Pop(Order::kRelaxed), std::nullopt);
}

TEST(MergeArrayTest, RealThreadsLoseNothingAndRepeatNothing) {
  constexpr int kEach = 10'000;
  const LeakCheck leaks;
  std::deque<NarrowQueue> queues(1000);
  std::array<std::vector<int>, 4> popped;
  std::vector<std::jthread> threads;
  threads.reserve(popped.size());
  for (int thread = 0; thread < 4; ++thread) {
    threads.emplace_back([&, thread] {
      std::mt19937_64 random(thread);
      const auto any = [&]() -> NarrowQueue& { return queues[random() % queues.size()]; };
      for (int i = 0; i < kEach; ++i) {
        any().Push(thread * kEach + i);
        if (i % 20 == 0) any().Merge(any());
        const auto item = any().Pop(i % 2 == 0 ? Order::kStrict : Order::kRelaxed);
        if (item) popped[thread].push_back(*item);
      }
    });
  }
  threads.clear();
  std::vector<int> seen(4 * kEach);
  for (NarrowQueue& queue : queues) std::ranges::copy(PopAll(queue), std::back_inserter(popped[0]));
  for (const std::vector<int>& items : popped) {
    for (const int item : items) ++seen[item];
  }
  EXPECT_EQ(std::ranges::count(seen, 1), 4 * kEach);
}

}  // namespace
}  // namespace coppice::testing
