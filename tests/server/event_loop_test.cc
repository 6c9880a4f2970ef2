#include "server/net/event_loop.h"

#include <gtest/gtest.h>

#include <chrono>
#include <future>
#include <memory>
#include <string>
#include <thread>
#include <vector>

namespace coppice::server {
namespace {

// Each poster waits for its task, so the loop keeps falling asleep just as tasks come. A wake-up
// that is lost makes the test hang.
TEST(EventLoop, RunsEveryTaskOfOtherThreadsInOrder) {
  constexpr int kPosters = 3;
  constexpr int kRounds = 500;
  std::vector<int> last_run(kPosters, 0);
  EventLoop loop("test");

  std::vector<std::jthread> posters;
  posters.reserve(kPosters);
  for (int& last : last_run) {
    posters.emplace_back([&loop, &last] {
      for (int round = 0; round < kRounds; ++round) {
        std::promise<int> promise;
        std::future<int> seen = promise.get_future();
        loop.Post([&last] { ++last; });
        loop.Post([&last, promise = std::move(promise)]() mutable { promise.set_value(last); });
        EXPECT_EQ(seen.get(), round + 1);
      }
    });
  }
}

TEST(EventLoop, WritesRunInBurstsAndNoneOutlastsItsStage) {
  constexpr size_t kBurst = EventLoop::kWritesPerBurst;
  std::string order;
  std::promise<void> done;
  EventLoop loop("test");

  loop.Post([&] {
    for (size_t i = 0; i < kBurst + 2; ++i) {
      loop.Post([&] {
        order += 'r';
        loop.PostWrite([&] { order += 'w'; });
      });
    }
    loop.Post([&] { loop.Post([&] { done.set_value(); }); });
  });
  done.get_future().wait();
  EXPECT_EQ(order, std::string(kBurst, 'r') + std::string(kBurst, 'w') + "rrww");
}

void PostForEver(EventLoop& loop) {
  loop.Post([&loop] { PostForEver(loop); });
}

TEST(EventLoop, TimersRunInOrderBesideATaskThatNeverRests) {
  using std::chrono::milliseconds;
  std::string order;
  std::promise<void> done;
  EventLoop loop("test");

  PostForEver(loop);
  loop.Post([&] {
    loop.RunAfter(EventLoop::Clock::duration::max(), [&] { order += "never"; });
    loop.RunAfter(milliseconds(1), [&] { order += 'a'; });
    const EventLoop::TimerId cancelled = loop.RunAfter(milliseconds(1), [&] { order += 'b'; });
    loop.RunAfter(milliseconds(1), [&] { order += 'c'; });
    loop.RunAfter(milliseconds(2), [&] { done.set_value(); });
    loop.Cancel(cancelled);
  });
  done.get_future().wait();
  EXPECT_EQ(order, "ac");
}

TEST(EventLoop, ATimerWakesItAndWorkThatIsLeftIsDestroyed) {
  const auto held = std::make_shared<int>();
  std::promise<void> done;
  {
    EventLoop loop("test");
    loop.Post([&] {
      loop.RunAfter(std::chrono::hours(1), [held] {});
      loop.RunAfter(std::chrono::milliseconds(1), [&] { done.set_value(); });
    });
    done.get_future().wait();
    loop.Stop();
    loop.Post([held] { ADD_FAILURE() << "a task ran after Stop"; });
  }
  EXPECT_EQ(held.use_count(), 1);
}

}  // namespace
}  // namespace coppice::server
