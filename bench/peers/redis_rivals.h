// Finds out which of Valkey and Redis, with how many I/O threads, is best at some work. No one
// setting is: threads help with single commands if there are cores for them, but they cost CPU
// time.
#pragma once

#include <algorithm>
#include <deque>
#include <functional>
#include <vector>

#include "bench/harness/rounds.h"
#include "bench/peers/redis_server.h"

namespace coppice::bench {

// One server for each of AllRedisSetups. They take turns in a short trial, and the winner is then
// measured anew, so that a lucky turn does not become its result. For the main thread.
class RedisRivals {
 public:
  // Does some work on a server, for as long as the settings say.
  template <typename Sample>
  using Turn = std::function<Sample(RedisServer&, const Settings&)>;

  RedisRivals(const Settings& settings, Persistence persistence,
              RedisLayout layout = RedisLayout::kStrings)
      : trial_(settings.ForTrial()) {
    for (RedisSetup& setup : AllRedisSetups(settings)) {
      if (layout == RedisLayout::kSortedSet) setup.name += ", a sorted set";
      servers_.emplace_back(settings, setup, persistence, layout);
    }
  }

  [[nodiscard]] std::deque<RedisServer>& servers() { return servers_; }

  void Start() {
    for (RedisServer& server : servers_) server.Start();
  }

  void Preload() {
    for (RedisServer& server : servers_) server.Preload();
  }

  // Holds a trial, and returns each server's samples.
  template <typename Sample>
  std::vector<std::vector<Sample>> Try(const Turn<Sample>& turn) {
    std::vector<std::function<Sample()>> turns;
    turns.reserve(servers_.size());
    for (RedisServer& server : servers_) turns.emplace_back([&] { return turn(server, trial_); });
    return Alternate(trial_, turns);
  }

  // The server whose samples from Try have the lowest median cost.
  template <typename Sample, typename Cost>
  RedisServer& Lowest(const std::vector<std::vector<Sample>>& samples, Cost cost) {
    const auto lowest = std::ranges::min_element(
        samples, {}, [&](const std::vector<Sample>& of_one) { return Median(of_one, cost); });
    return servers_[lowest - samples.begin()];
  }

  // The winner of a trial whose turns return a rate.
  RedisServer& Fastest(const Turn<double>& rate) { return Lowest(Try(rate), std::negate()); }

  // The winner of a trial with batches of that operation.
  RedisServer& FastestAt(load::Operation operation) {
    return Fastest([&](RedisServer& server, const Settings& trial) {
      return TakeTurn(server, trial.Batched(operation)).operations_per_second;
    });
  }

 private:
  Settings trial_;
  std::deque<RedisServer> servers_;
};

}  // namespace coppice::bench
