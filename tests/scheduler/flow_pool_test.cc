#include "scheduler/flow_pool.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <vector>

#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

struct Numbered : heap::Counted {
  int number = 0;
};

using SmallPool = FlowPool<Numbered, epoch::Reclamation, 3>;

// Reads what there is, by position. If it was overtaken, it starts again from the oldest.
void ReadOn(SmallPool& pool, SmallPool::Cursor& cursor, std::map<uint64_t, int>& seen) {
  while (true) {
    const epoch::Guard guard;
    const SmallPool::Reading reading = SmallPool::Read(cursor, guard);
    if (reading.element == nullptr && !reading.dropped) return;
    if (reading.element != nullptr) {
      EXPECT_EQ(seen.emplace(cursor.position(), reading.element->number).first->second,
                reading.element->number);
    }
    if (reading.dropped || !SmallPool::Advance(cursor, guard)) cursor = pool.Begin();
  }
}

TEST(FlowPoolTest, AllReadersSeeOneOrderAndEachCallbackIsCalledOnce) {
  ForEachSeed(300, [](uint64_t seed) {
    const LeakCheck leaks;
    SmallPool pool;
    std::map<uint64_t, int> seen;
    size_t awaited = 0;
    size_t called = 0;
    Interleaving threads;
    for (int writer = 0; writer < 2; ++writer) {
      threads.Spawn([&, writer] {
        for (int i = 0; i < 6; ++i) {
          pool.Append(std::make_unique<Numbered>(Numbered{{}, 10 * writer + i}));
        }
      });
      threads.Spawn([&] {
        SmallPool::Cursor cursor = pool.Begin();
        for (int i = 0; i < 4; ++i, ++awaited) {
          ReadOn(pool, cursor, seen);
          SmallPool::Await(cursor, [&] { ++called; });
        }
      });
    }
    threads.Spawn([&] {
      for (uint64_t dropped = 0, turn = 0; turn < 20; ++turn, epoch::Collect(100)) {
        SchedulePoint("test.drop");
        if (pool.Oldest() == nullptr) continue;
        EXPECT_EQ(seen.emplace(dropped++, pool.Oldest()->number).first->second,
                  pool.Oldest()->number);
        pool.DropOldest();
      }
    });
    threads.RunSeeded(seed);
    SmallPool::Cursor cursor = pool.Begin();
    ReadOn(pool, cursor, seen);
    EXPECT_EQ(pool.End().position(), 12);
    std::array<int, 2> next = {0, 10};
    for (const auto& [position, number] : seen) EXPECT_EQ(number, next.at(number / 10)++);
    EXPECT_EQ(next, (std::array{6, 16}));
    pool.Append(std::make_unique<Numbered>());
    EXPECT_EQ(called, awaited);
  });
}

}  // namespace
}  // namespace coppice::testing
