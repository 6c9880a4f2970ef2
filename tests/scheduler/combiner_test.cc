#include "scheduler/combiner.h"

#include <gtest/gtest.h>

#include <functional>
#include <future>
#include <latch>
#include <map>

#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

struct Request {
  void Complete() const { done(); }

  int publisher;
  int sequence;
  std::function<void()> done;
  Request* next_published = nullptr;
};

// Its state is not atomic, so ThreadSanitizer checks that the role hands it over.
struct Counter {
  using Requests = Combiner<Request>::Requests;

  void Publish(int publisher, int sequence, std::function<void()> done) {
    combiner.Publish(std::make_unique<Request>(Request{publisher, sequence, std::move(done)}));
  }

  bool Serve(Requests& arrived, Requests& finished) {
    EXPECT_FALSE(std::exchange(serving, true));
    SchedulePoint("serve");
    largest_batch = std::max(largest_batch, arrived.size());
    for (const auto& request : arrived) EXPECT_EQ(request->sequence, next[request->publisher]++);
    finished.swap(arrived);
    serving = false;
    return false;
  }

  bool serving = false;
  size_t largest_batch = 0;
  std::map<int, int> next;
  Combiner<Request> combiner{std::bind_front(&Counter::Serve, this)};
};

TEST(Combiner, EveryScheduleServesEachRequestOnceAndInOrder) {
  ForEachSeed(300, [](uint64_t seed) {
    std::latch completed(3 * 4);
    Counter counter;
    Interleaving threads;
    for (int publisher = 0; publisher < 3; ++publisher) {
      threads.Spawn([&, publisher] {
        for (int i = 0; i < 4; ++i) counter.Publish(publisher, i, [&] { completed.count_down(); });
      });
    }
    threads.RunSeeded(seed);
    completed.wait();
  });
}

TEST(Combiner, RequestsThatArriveAsTheRoleIsGivenUpAreServedAsOneBatch) {
  int completed = 0;
  Counter counter;
  Interleaving threads;
  auto& holder = threads.Spawn([&] { counter.Publish(0, 0, [&] { ++completed; }); });
  ASSERT_TRUE(threads.RunUntil(holder, "combiner.give_up_role"));
  for (int i = 0; i < 100; ++i) counter.Publish(1, i, [&] { ++completed; });
  EXPECT_EQ(completed, 0);
  threads.Finish(holder);
  EXPECT_EQ(completed, 101);
  EXPECT_EQ(counter.largest_batch, 100U);
}

TEST(Combiner, AChainOfCompletionsNeitherRecursesNorKeepsThePublisher) {
  constexpr int kLength = 200'000;
  std::promise<std::thread::id> last;
  std::function<void(int)> publish;
  Counter counter;
  publish = [&](int sequence) {
    if (sequence == kLength) {
      last.set_value(std::this_thread::get_id());
      return;
    }
    counter.Publish(0, sequence, [&, sequence] { publish(sequence + 1); });
  };
  publish(0);
  EXPECT_NE(last.get_future().get(), std::this_thread::get_id());
}

TEST(Combiner, FreeRunningPublishersLoseNothing) {
  constexpr int kEach = 20'000;
  std::latch completed(4 * kEach);
  Counter counter;
  std::vector<std::jthread> publishers(4);
  for (int publisher = 0; publisher < 4; ++publisher) {
    publishers[publisher] = std::jthread([&, publisher] {
      for (int i = 0; i < kEach; ++i) {
        counter.Publish(publisher, i, [&] { completed.count_down(); });
      }
    });
  }
  publishers.clear();
  completed.wait();
  EXPECT_EQ(counter.next, (std::map<int, int>{{0, kEach}, {1, kEach}, {2, kEach}, {3, kEach}}));
}

}  // namespace
}  // namespace coppice::testing
