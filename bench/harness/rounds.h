// How contestants take turns. A shared machine's speed drifts, so each is measured several times,
// between the others, and only medians from the same rounds are compared.
#pragma once

#include <algorithm>
#include <functional>
#include <future>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "bench/harness/report.h"
#include "bench/harness/server.h"
#include "bench/harness/settings.h"

namespace coppice::bench {

// Gives each contestant one turn a round, and returns the samples of each. A different one goes
// first each round.
template <typename Sample>
std::vector<std::vector<Sample>> Alternate(const Settings& settings,
                                           const std::vector<std::function<Sample()>>& turns) {
  std::vector<std::vector<Sample>> samples(turns.size());
  for (int round = 0; round < settings.rounds; ++round) {
    for (size_t i = 0; i < turns.size(); ++i) {
      const size_t contestant = (round + i) % turns.size();
      samples[contestant].push_back(turns[contestant]());
    }
  }
  return samples;
}

template <typename Sample, typename Projection = std::identity>
double Median(const std::vector<Sample>& samples, Projection projection = {}) {
  std::vector<double> values;
  values.reserve(samples.size());
  for (const Sample& sample : samples) values.push_back(std::invoke(projection, sample));
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

inline std::vector<double> Medians(const Settings& settings,
                                   const std::vector<std::function<double()>>& turns) {
  std::vector<double> medians;
  for (const auto& samples : Alternate(settings, turns)) medians.push_back(Median(samples));
  return medians;
}

// In seconds.
inline double TimeOf(const std::function<void()>& work) {
  const Clock::time_point start = Clock::now();
  work();
  return Seconds(Clock::now() - start).count();
}

inline double P99Seconds(const load::LoadResult& result) { return Seconds(result.p99).count(); }

// The median rate and the median p99.
template <typename Result>
Figure Throughput(const std::vector<Result>& samples) {
  return {Median(samples, &load::LoadResult::operations_per_second),
          Seconds(Median(samples, P99Seconds))};
}

// Runs a load, and leaves the machine quiet for the next.
inline load::LoadResult TakeTurn(Server& server, const load::Workload& workload) {
  load::LoadResult result = server.Run(workload);
  server.AwaitIdle();
  return result;
}

// A turn's result, with the processor seconds that one operation took on each side.
struct MeteredResult : load::LoadResult {
  double server_cpu = 0;
  double generator_cpu = 0;
};

inline MeteredResult TakeMeteredTurn(Server& server, const load::Workload& workload) {
  load::LoadResult result;
  const double own_before = OwnCpuSeconds();
  const double server_cpu = server.process().CpuSecondsFor([&] { result = server.Run(workload); });
  const auto operations = static_cast<double>(result.operations);
  return {result, server_cpu / operations, (OwnCpuSeconds() - own_before) / operations};
}

// One way for a peer to do some work. A turn returns what it cost, in time or memory.
struct Contender {
  std::string name;
  std::function<double()> turn;
};

// The one that costs least in a single turn, for work that cannot be tried in a shorter form.
inline Contender Cheapest(const std::vector<Contender>& rivals) {
  if (rivals.size() == 1) return rivals.front();
  std::vector<double> costs;
  costs.reserve(rivals.size());
  for (const Contender& rival : rivals) costs.push_back(rival.turn());
  return rivals[std::ranges::min_element(costs) - costs.begin()];
}

// Preloads the servers and alternates between them. `workload` is called for each turn.
inline std::vector<Figure> Race(const Settings& settings, const std::vector<Server*>& servers,
                                const std::function<load::Workload()>& workload) {
  std::vector<std::function<load::LoadResult()>> turns;
  for (Server* server : servers) {
    server->Preload();
    turns.emplace_back([&workload, server] { return TakeTurn(*server, workload()); });
  }
  std::vector<Figure> figures;
  for (const auto& samples : Alternate(settings, turns)) figures.push_back(Throughput(samples));
  return figures;
}

// Runs `work(stop_token)` on another thread until Finish, or until this object ends.
template <typename Work>
class Background {
 public:
  explicit Background(Work work)
      : result_(std::async(std::launch::async, std::move(work), stop_.get_token())) {}
  ~Background() { stop_.request_stop(); }

  // Returns what the work returned, or throws what it threw.
  auto Finish() {
    stop_.request_stop();
    return result_.get();
  }

 private:
  std::stop_source stop_;
  std::future<std::invoke_result_t<Work, std::stop_token>> result_;
};

}  // namespace coppice::bench
