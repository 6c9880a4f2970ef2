#include "tests/support/interleaving.h"

#include <gtest/gtest.h>

#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "scheduler/schedule_point.h"

namespace coppice::testing {
namespace {

thread_local Interleaving::Actor* this_actor = nullptr;

}  // namespace

Interleaving::Interleaving() { schedule_hook.store(&AtPoint); }

Interleaving::~Interleaving() {
  for (Actor& actor : actors_) {
    Finish(actor);
    actor.thread.join();
  }
  schedule_hook.store(nullptr);
}

Interleaving::Actor& Interleaving::Spawn(std::function<void()> body) {
  Actor& actor = actors_.emplace_back(Actor{this});
  actor.thread = std::thread([this, &actor, body = std::move(body)] {
    std::unique_lock lock(mutex_);
    turn_changed_.wait(lock, [&] { return turn_ == &actor; });
    lock.unlock();
    this_actor = &actor;
    body();
    this_actor = nullptr;
    lock.lock();
    actor.done = true;
    turn_ = nullptr;
    turn_changed_.notify_all();
  });
  return actor;
}

void Interleaving::AtPoint(const char* point) {
  if (this_actor == nullptr) return;
  Interleaving& self = *this_actor->owner;
  if (!self.should_pause_(point)) return;
  std::unique_lock lock(self.mutex_);
  self.turn_ = nullptr;
  self.turn_changed_.notify_all();
  self.turn_changed_.wait(lock, [&] { return self.turn_ == this_actor; });
}

void Interleaving::Run(Actor& actor) {
  std::unique_lock lock(mutex_);
  if (actor.done) return;
  turn_ = &actor;
  turn_changed_.notify_all();
  turn_changed_.wait(lock, [this] { return turn_ == nullptr; });
}

bool Interleaving::RunUntil(Actor& actor, std::string_view point) {
  should_pause_ = [point](std::string_view reached) { return reached == point; };
  Run(actor);
  return !actor.done;
}

void Interleaving::Finish(Actor& actor) {
  should_pause_ = [](std::string_view) { return false; };
  Run(actor);
}

void Interleaving::RunSeeded(uint64_t seed) {
  std::mt19937_64 random(seed);
  // Some seeds switch at every other point, and some leave a thread paused for long.
  const uint64_t mean_run = uint64_t{2} << (seed % 4);
  should_pause_ = [&](std::string_view) { return random() % mean_run == 0; };
  std::vector<Actor*> running;
  running.reserve(actors_.size());
  for (Actor& actor : actors_) running.push_back(&actor);
  while (!running.empty()) {
    Run(*running[random() % running.size()]);
    std::erase_if(running, [](const Actor* actor) { return actor->done; });
  }
}

void ForEachSeed(uint64_t count, const std::function<void(uint64_t)>& test) {
  const char* chosen = std::getenv("COPPICE_SEED");
  const uint64_t first = chosen ? std::stoull(chosen) : 1;
  const uint64_t last = chosen ? first : count;
  for (uint64_t seed = first; seed <= last && !::testing::Test::HasFailure(); ++seed) {
    SCOPED_TRACE("COPPICE_SEED=" + std::to_string(seed));
    test(seed);
  }
}

}  // namespace coppice::testing
