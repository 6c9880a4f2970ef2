#include "storage/structures/memory/epoch.h"

#include <gtest/gtest.h>

#include <thread>

#include "scheduler/schedule_point.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

void Increment(void* counter) { ++*static_cast<int*>(counter); }

TEST(Epoch, APostponementPutsOffReclaimingUntilItsEnd) {
  constexpr int kObjects = 5000;
  int freed = 0;
  {
    const epoch::Postponement postponement;
    for (int i = 0; i < kObjects; ++i) epoch::Retire(&freed, Increment);
    EXPECT_EQ(freed, 0);
  }
  EXPECT_EQ(freed, kObjects);
  epoch::Drain();
}

TEST(Epoch, GarbageDoesNotPileUpUnderAPostponement) {
  constexpr int kObjects = 100'000;
  int freed = 0;
  {
    const epoch::Postponement postponement;
    for (int i = 0; i < kObjects; ++i) epoch::Retire(&freed, Increment);
    EXPECT_GT(freed, kObjects * 3 / 4);
  }
  epoch::Drain();
}

TEST(Epoch, GarbageWaitsForTheOutermostGuardThatCouldSeeIt) {
  int freed = 0;
  Interleaving threads;
  auto& reader = threads.Spawn([] {
    const epoch::Guard outer;
    {
      const epoch::Guard inner;
    }
    SchedulePoint("reading");
  });
  ASSERT_TRUE(threads.RunUntil(reader, "reading"));
  epoch::Retire(&freed, Increment);
  EXPECT_EQ(epoch::Collect(100), epoch::Leftover::kGuarded);
  EXPECT_EQ(freed, 0);
  threads.Finish(reader);
  EXPECT_EQ(epoch::Collect(100), epoch::Leftover::kNone);
  EXPECT_EQ(freed, 1);
}

TEST(Epoch, TheGarbageOfAThreadThatEndedIsCollected) {
  int freed = 0;
  std::thread([&] { epoch::Retire(&freed, Increment); }).join();
  epoch::Drain();
  EXPECT_EQ(freed, 1);
}

TEST(Epoch, ABusyThreadKeepsUpWithItsOwnGarbage) {
  int freed = 0;
  for (int i = 0; i < 100'000; ++i) epoch::Retire(&freed, Increment);
  EXPECT_GT(freed, 99'000);
  epoch::Drain();
  EXPECT_EQ(freed, 100'000);
}

TEST(Epoch, ALongChainIsFreedInBoundedSlices) {
  static constexpr int kLength = 1'000'000;
  struct Chain {
    static void FreeNext(void* counter) {
      if (++*static_cast<int*>(counter) < kLength) epoch::Defer(counter, FreeNext);
    }
  };
  int freed = 0;
  epoch::Defer(&freed, Chain::FreeNext);
  EXPECT_EQ(epoch::Collect(1000), epoch::Leftover::kReady);
  EXPECT_LT(freed, 5000);
  epoch::Drain();
  EXPECT_EQ(freed, kLength);
}

}  // namespace
}  // namespace coppice::testing
