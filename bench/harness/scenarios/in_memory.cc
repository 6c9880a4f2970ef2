// Scenarios that measure gets, puts, memory and snapshots without a disk.
#include <fmt/core.h>

#include <deque>
#include <future>
#include <thread>
#include <utility>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/etcd_server.h"
#include "bench/peers/null_server.h"
#include "bench/peers/redis_server.h"

namespace coppice::bench {
namespace {

using load::Operation;

constexpr int kSnapshotsPerSecond = 100;

Rows PipelineGet(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  RedisServer redis(settings, Persistence::kNone);
  const auto figures =
      Race(settings, {&coppice, &redis}, [&] { return settings.Batched(Operation::kGet); });
  return {{"Pipeline get", Unit::kPerSecond, figures[0], "Redis GET", figures[1], AtLeast(3)}};
}

Rows PipelinePut(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  RedisServer redis(settings, Persistence::kNone);
  const auto figures =
      Race(settings, {&coppice, &redis}, [&] { return settings.Batched(Operation::kPut); });
  return {{"Pipeline put", Unit::kPerSecond, figures[0], "Redis SET", figures[1], AtLeast(1.5)}};
}

Rows UnaryGet(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  EtcdServer etcd(settings);
  std::vector<Server*> servers = {&coppice, &etcd};
  std::deque<NullServer> nulls;
  for (unsigned threads = 1; threads <= std::thread::hardware_concurrency(); threads *= 2) {
    servers.push_back(&nulls.emplace_back(settings, threads));
  }
  const auto figures = Race(settings, servers, [&] { return settings.Unary(Operation::kGet); });
  const auto best =
      std::ranges::max_element(figures.begin() + 2, figures.end(), {}, &Figure::value);
  const std::string& best_name = servers[best - figures.begin()]->name();
  return {{"Unary get", Unit::kPerSecond, figures[0], best_name, *best, AtLeast(0.85)},
          {"Unary get", Unit::kPerSecond, figures[0], "etcd", figures[1], AtLeast(4)}};
}

struct BytesPerKey {
  double growth;
  double total;
};

BytesPerKey LoadAndWeigh(const Settings& settings, Server& server,
                         const std::function<void()>& after_loading) {
  server.Start();
  const double empty = server.process().ResidentBytes();
  server.Preload();
  after_loading();
  const double full = server.SettledResidentBytes();
  const auto keys = static_cast<double>(settings.dataset.keys);
  return {(full - empty) / keys, full / keys};
}

Rows Memory(const Settings& settings) {
  const auto weigh_coppice = [&] {
    CoppiceServer coppice(settings, Persistence::kNone);
    return LoadAndWeigh(settings, coppice, [&] { coppice.BuildKeyOrder(); });
  };
  const auto weigh_redis = [&] {
    RedisServer redis(settings, Persistence::kNone);
    return LoadAndWeigh(settings, redis, [] {});
  };
  const auto samples = Alternate<BytesPerKey>(settings, {weigh_coppice, weigh_redis});
  const auto row = [&](const char* work, double BytesPerKey::* field) -> Row {
    return {
        work,     Unit::kBytes, {Median(samples[0], field)}, "Redis", {Median(samples[1], field)},
        AtMost(1)};
  };
  return {row("Resident memory a key, growth", &BytesPerKey::growth),
          row("Resident memory a key, total", &BytesPerKey::total)};
}

// Returns the snapshots taken a second. The calls overlap, because under load a round trip can
// take longer than the period.
double TakeSnapshots(CoppiceServer& coppice, const std::stop_token& stop) {
  constexpr auto kPeriod = std::chrono::microseconds(1'000'000 / kSnapshotsPerSecond);
  constexpr size_t kMostInFlight = 8;
  const auto name = [](int number) { return fmt::format("snapshot-{}", number); };
  const Clock::time_point start = Clock::now();
  std::shared_future<void> latest;
  std::deque<std::future<void>> drops;
  int taken = 0;
  do {
    const std::shared_future<void> previous = std::exchange(
        latest, std::async(std::launch::async, [&, taken] { coppice.Snapshot(name(taken)); }));
    if (previous.valid()) {
      drops.push_back(std::async(std::launch::async, [&, taken, previous, latest] {
        previous.get();
        latest.get();
        coppice.Drop(name(taken - 1));
      }));
    }
    if (drops.size() == kMostInFlight) {
      drops.front().get();
      drops.pop_front();
    }
    std::this_thread::sleep_until(start + ++taken * kPeriod);
  } while (!stop.stop_requested());
  latest.get();
  const Seconds elapsed = Clock::now() - start;
  for (std::future<void>& drop : drops) drop.get();
  coppice.Drop(name(taken - 1));
  return taken / elapsed.count();
}

Rows Snapshots(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  coppice.Preload();
  std::vector<double> rates;
  const auto with = [&] {
    Background snapshots([&](const std::stop_token& stop) { return TakeSnapshots(coppice, stop); });
    load::LoadResult result = coppice.Run(settings.Batched(Operation::kPut));
    rates.push_back(snapshots.Finish());
    coppice.AwaitIdle();
    return result;
  };
  const auto without = [&] { return TakeTurn(coppice, settings.Batched(Operation::kPut)); };
  const auto samples = Alternate<load::LoadResult>(settings, {with, without});
  return {{"Pipeline put during snapshots", Unit::kPerSecond, Throughput(samples[0]),
           "no snapshots", Throughput(samples[1]), AtLeast(0.7)},
          {"Snapshots taken meanwhile",
           Unit::kPerSecond,
           {Median(rates)},
           "asked for",
           {kSnapshotsPerSecond},
           AtLeast(0.95)}};
}

}  // namespace

std::vector<Scenario> InMemoryScenarios() {
  return {
      {"pipeline-get", "Batches of gets, against Redis with as long a pipeline.", PipelineGet},
      {"pipeline-put", "Batches of overwrites, against Redis; neither persists.", PipelinePut},
      {"unary-get",
       "One get a call, against etcd's linearizable reads and a gRPC server that\n"
       "does nothing. That runs with 1, 2, 4... threads, and its best counts.",
       UnaryGet},
      {"memory",
       "RSS of a new server, a second after it is loaded and idle, against Redis.\n"
       "Coppice counts a range first, which builds its key order.",
       Memory},
      {"snapshots",
       "Batches of overwrites while 100 snapshots a second are taken, each dropping\n"
       "the one before, against the same without snapshots.",
       Snapshots},
  };
}

}  // namespace coppice::bench
