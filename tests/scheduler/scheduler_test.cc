#include "scheduler/scheduler.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <ctime>
#include <latch>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "scheduler/schedule_point.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

using Indices = std::vector<size_t>;

Indices Iota(size_t count) {
  Indices indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

void Append(Indices& indices, size_t begin, size_t end) {
  while (begin < end) indices.push_back(begin++);
}

Indices Concatenate(Indices left, const Indices& right) {
  left.insert(left.end(), right.begin(), right.end());
  return left;
}

void Record(StealingTree& tree) {
  tree.Work([](StealingTree::Partial& partial, size_t begin, size_t end) {
    if (!partial) partial = std::make_shared<Indices>();
    SchedulePoint("kernel");
    Append(*static_cast<Indices*>(partial.get()), begin, end);
    return true;
  });
}

Indices Recorded(StealingTree& tree) {
  Indices all;
  tree.ForEachPartial([&](StealingTree::Partial& partial) {
    all = Concatenate(std::move(all), *static_cast<Indices*>(partial.get()));
  });
  return all;
}

TEST(StealingTree, EveryScheduleRunsEachIndexOnceAndReducesInOrder) {
  ForEachSeed(400, [](uint64_t seed) {
    const size_t count = seed % 70;
    StealingTree tree(count, 1 + seed % 9);
    Interleaving threads;
    for (int i = 0; i < 4; ++i) threads.Spawn([&] { Record(tree); });
    threads.RunSeeded(seed);
    EXPECT_EQ(Recorded(tree), Iota(count));
  });
}

TEST(StealingTree, AClaimDoesNotUndoASteal) {
  StealingTree tree(100, 8);
  Interleaving threads;
  auto& owner = threads.Spawn([&] { Record(tree); });
  ASSERT_TRUE(threads.RunUntil(owner, "stealing_tree.claim"));
  Record(tree);
  threads.Finish(owner);
  EXPECT_EQ(Recorded(tree), Iota(100));
}

TEST(StealingTree, APausedThiefHoldsNobodyUp) {
  StealingTree tree(100, 8);
  Interleaving threads;
  auto& owner = threads.Spawn([&] { Record(tree); });
  auto& thief = threads.Spawn([&] { Record(tree); });
  ASSERT_TRUE(threads.RunUntil(owner, "kernel"));
  ASSERT_TRUE(threads.RunUntil(thief, "stealing_tree.expand"));
  threads.Finish(owner);
  EXPECT_EQ(Recorded(tree), Iota(100));
}

TEST(StealingTree, TheLastIndexIsTakenFromABusyOwner) {
  StealingTree tree(2, 8);
  Interleaving threads;
  auto& owner = threads.Spawn([&] { Record(tree); });
  ASSERT_TRUE(threads.RunUntil(owner, "kernel"));
  Record(tree);
  EXPECT_EQ(Recorded(tree), Indices{1});
  threads.Finish(owner);
  EXPECT_EQ(Recorded(tree), Iota(2));
}

TEST(Scheduler, ReducesInOrderWithAnyNumberOfThreads) {
  for (const unsigned threads : {1, 2, 8}) {
    Scheduler scheduler(threads);
    for (const size_t count : {0, 1, 2, 1000, 100'000}) {
      EXPECT_EQ(scheduler.Reduce<Indices>(count, Append, Concatenate), Iota(count));
    }
  }
}

TEST(Scheduler, CoversTheLargestRangeWithoutOverflow) {
  constexpr size_t kCount = std::numeric_limits<int64_t>::max();
  Scheduler scheduler(4);
  const auto total = scheduler.TryReduce<size_t>(kCount,
                                                 [](size_t& sum, size_t begin, size_t end) {
                                                   sum += end - begin;
                                                   return absl::OkStatus();
                                                 },
                                                 std::plus(), {.max_batch = SIZE_MAX});
  EXPECT_EQ(total.value_or(0), kCount);
}

TEST(Scheduler, HelpersRunAtTheSameTimeAsTheCaller) {
  Scheduler scheduler(4);
  std::latch all_inside(4);
  std::atomic<size_t> done = 0;
  scheduler.For(4, [&](size_t begin, size_t end) {
    all_inside.arrive_and_wait();
    done += end - begin;
  });
  EXPECT_EQ(done, 4U);
}

TEST(Scheduler, RunsSeveralJobsAtOnceAndJobsWithinJobs) {
  Scheduler scheduler(3);
  std::atomic<size_t> total = 0;
  std::vector<std::jthread> callers(4);
  for (std::jthread& caller : callers) {
    caller = std::jthread([&] {
      scheduler.For(50, [&](size_t begin, size_t end) {
        for (; begin < end; ++begin) {
          scheduler.For(100, [&](size_t b, size_t e) { total += e - b; });
        }
      });
    });
  }
  callers.clear();
  EXPECT_EQ(total, 4U * 50 * 100);
}

// Each of these jobs would take years if it did not stop.
TEST(Scheduler, AnErrorAnExceptionOrAStopRequestEndsTheJob) {
  constexpr size_t kEndless = size_t{1} << 62;
  Scheduler scheduler(4);
  const auto fail_first = [](size_t begin, size_t) {
    return begin == 0 ? absl::DataLossError("bad") : absl::OkStatus();
  };
  EXPECT_EQ(scheduler.TryFor(kEndless, fail_first), absl::DataLossError("bad"));

  const auto throw_first = [](size_t begin, size_t) {
    if (begin == 0) throw std::out_of_range("bad");
  };
  EXPECT_THROW(scheduler.For(kEndless, throw_first), std::out_of_range);

  std::stop_source source;
  const auto stop = [&](size_t, size_t) {
    source.request_stop();
    return absl::OkStatus();
  };
  EXPECT_TRUE(absl::IsCancelled(scheduler.TryFor(kEndless, stop, {.stop = source.get_token()})));
  EXPECT_EQ(scheduler.Reduce<Indices>(10, Append, Concatenate), Iota(10));
}

TEST(Scheduler, UsesNoProcessorTimeWhenIdle) {
  Scheduler scheduler(8);
  scheduler.For(1000, [](size_t, size_t) {});
  const std::clock_t before = std::clock();
  std::this_thread::sleep_for(std::chrono::milliseconds(300));  // The idleness under test.
  EXPECT_LT(std::clock() - before, CLOCKS_PER_SEC / 20);
}

TEST(Scheduler, AnExceptionOfTheTreeItselfGoesToTheCaller) {
  Scheduler scheduler(4);
  const auto count = [](size_t& sum, size_t begin, size_t end) { sum += end - begin; };
  schedule_hook = [](const char*) { throw std::bad_alloc(); };
  for (int round = 0; round < 100; ++round) {
    EXPECT_THROW(scheduler.Reduce<size_t>(1000, count, std::plus()), std::bad_alloc);
  }
  schedule_hook = nullptr;
  EXPECT_EQ(scheduler.Reduce<size_t>(1000, count, std::plus()), 1000);
}

}  // namespace
}  // namespace coppice::testing
