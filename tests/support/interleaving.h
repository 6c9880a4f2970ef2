// Gives a test control over the order in which its threads run, so that a race can be repeated.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <random>
#include <string_view>
#include <thread>

namespace coppice::testing {

// Runs threads one at a time, and switches between them only at SchedulePoints: by a script, or at
// random from a seed. The threads must not block on each other. Other threads run freely.
class Interleaving {
 public:
  struct Actor;

  Interleaving();
  // Runs what is unfinished to its end.
  ~Interleaving();

  // The thread does nothing until it is run.
  Actor& Spawn(std::function<void()> body);

  // Runs one thread until it next reaches `point`. False if it ended first.
  [[nodiscard]] bool RunUntil(Actor& actor, std::string_view point);
  void Finish(Actor& actor);

  // Runs all threads to their ends.
  void RunSeeded(uint64_t seed);

  struct Actor {
    Interleaving* owner;
    bool done = false;
    std::thread thread;
  };

 private:
  static void AtPoint(const char* point);
  void Run(Actor& actor);

  std::mutex mutex_;
  std::condition_variable turn_changed_;
  Actor* turn_ = nullptr;  // Null: the test's own thread.
  std::function<bool(std::string_view)> should_pause_;
  std::deque<Actor> actors_;
};

// Seeds 1 to `count`, or only COPPICE_SEED if that is set. A failure prints its seed.
void ForEachSeed(uint64_t count, const std::function<void(uint64_t seed)>& test);

}  // namespace coppice::testing
