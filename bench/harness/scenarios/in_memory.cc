// Scenarios that measure gets, puts and snapshots without a disk.
#include <fmt/core.h>

#include <deque>
#include <future>
#include <span>
#include <thread>
#include <utility>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/etcd_server.h"
#include "bench/peers/null_server.h"
#include "bench/peers/redis_rivals.h"

namespace coppice::bench {
namespace {

using load::Operation;

constexpr int kSnapshotsPerSecond = 100;

const char* NameOf(Operation operation) { return operation == Operation::kGet ? "get" : "put"; }

Settings WithTenfoldKeys(Settings settings) {
  settings.dataset.keys *= 10;
  return settings;
}

// Coppice and its rivals, all loaded with the dataset.
class PipelineContest {
 public:
  explicit PipelineContest(const Settings& settings)
      : settings_(settings),
        coppice_(settings, Persistence::kNone),
        rivals_(settings, Persistence::kNone) {
    coppice_.Preload();
    rivals_.Preload();
  }

  // The rate with each generator, and then what an operation costs the server and the generators.
  Rows AtFullSpeed(Operation operation, const std::string& work, Target target) {
    RedisServer& rival = rivals_.FastestAt(operation);
    const auto our_turn = [&](Generator generator) {
      return [&, generator] {
        coppice_.Use(generator);
        return TakeMeteredTurn(coppice_, settings_.Batched(operation));
      };
    };
    const auto rival_turn = [&] { return TakeMeteredTurn(rival, settings_.Batched(operation)); };
    const auto samples = Alternate<MeteredResult>(
        settings_, {our_turn(Generator::kBare), our_turn(Generator::kGrpcLibrary), rival_turn});

    using Samples = std::vector<MeteredResult>;
    const Samples& bare = samples[0];
    const Samples& library = samples[1];
    const Samples& theirs = samples[2];
    const auto rate = [&](const char* suffix, const Samples& ours) -> Row {
      return {work + suffix, Unit::kPerSecond,   Throughput(ours),
              rival.name(),  Throughput(theirs), target};
    };
    const auto cost = [&](const char* whose, const Samples& ours,
                          double MeteredResult::* field) -> Row {
      return {fmt::format("{}: the {}'s CPU for each", work, whose),
              Unit::kSeconds,
              {Median(ours, field)},
              rival.name(),
              {Median(theirs, field)}};
    };
    return {rate(", bare client", bare), rate(", gRPC library", library),
            cost("server", bare, &MeteredResult::server_cpu),
            cost("bare client", bare, &MeteredResult::generator_cpu),
            cost("gRPC library", library, &MeteredResult::generator_cpu)};
  }

  // The operations for each second of the server's CPU, and the p99.9. Each has its own rival.
  Rows AtOfferedRate(Operation operation, Target target) {
    const auto turn = [operation](Server& server, const Settings& settings) {
      load::Workload workload = settings.Batched(operation);
      workload.offered_rate = settings.offered_rate;
      // A p99.9 needs many batches, and would otherwise be that of the connections' first ones.
      workload.warm_up = workload.duration / 4;
      workload.duration *= 2;
      return TakeMeteredTurn(server, workload);
    };
    const auto p999 = [](const MeteredResult& result) { return Seconds(result.p999).count(); };
    const auto trial = rivals_.Try<MeteredResult>(turn);
    RedisServer* thriftiest = &rivals_.Lowest(trial, &MeteredResult::server_cpu);
    RedisServer* steadiest = &rivals_.Lowest(trial, p999);

    std::vector<std::function<MeteredResult()>> turns;
    turns.emplace_back([&] { return turn(coppice_, settings_); });
    turns.emplace_back([&] { return turn(*thriftiest, settings_); });
    if (steadiest != thriftiest) turns.emplace_back([&] { return turn(*steadiest, settings_); });
    const auto samples = Alternate(settings_, turns);

    const std::string work =
        fmt::format("Pipeline {} at {:g}k/s", NameOf(operation), settings_.offered_rate / 1000);
    const auto per_cpu_second = [](const MeteredResult& result) { return 1 / result.server_cpu; };
    FailIfSaturated(coppice_, samples[0]);
    FailIfSaturated(*thriftiest, samples[1]);
    FailIfSaturated(*steadiest, samples.back());
    return {{work + ", for each second of the server's CPU",
             Unit::kPerSecond,
             {Median(samples[0], per_cpu_second)},
             thriftiest->name(),
             {Median(samples[1], per_cpu_second)},
             target},
            {work + ", p99.9",
             Unit::kSeconds,
             {Median(samples[0], p999)},
             steadiest->name(),
             {Median(samples.back(), p999)}}};
  }

 private:
  void FailIfSaturated(const Server& server, const std::vector<MeteredResult>& samples) const {
    constexpr double kLeastShare = 0.95;
    const double rate = Throughput(samples).value;
    if (rate < kLeastShare * settings_.offered_rate) {
      Fail("{} kept up only {:.0f} operations a second: give a lower --offered-rate", server.name(),
           rate);
    }
  }

  const Settings& settings_;
  CoppiceServer coppice_;
  RedisRivals rivals_;
};

Rows PipelineGet(const Settings& settings) {
  return PipelineContest(settings).AtFullSpeed(Operation::kGet, "Pipeline get", AtLeast(3));
}

Rows PipelinePut(const Settings& settings) {
  return PipelineContest(settings).AtFullSpeed(Operation::kPut, "Pipeline put", AtLeast(2));
}

Rows PacedGet(const Settings& settings) {
  return PipelineContest(settings).AtOfferedRate(Operation::kGet, AtLeast(1.5));
}

Rows PacedPut(const Settings& settings) {
  return PipelineContest(settings).AtOfferedRate(Operation::kPut, AtLeast(1.2));
}

Rows OtherSizes(const Settings& standard) {
  Settings settings = standard;
  settings.dataset.value_bytes = 1000;
  settings.batch = 10;
  PipelineContest contest(settings);
  Rows rows;
  for (const Operation operation : {Operation::kGet, Operation::kPut}) {
    const std::string work =
        fmt::format("Pipeline {}, values of {} B, {} a batch", NameOf(operation),
                    settings.dataset.value_bytes, settings.batch);
    std::ranges::copy_if(contest.AtFullSpeed(operation, work, {}), std::back_inserter(rows),
                         [](const Row& row) { return row.unit == Unit::kPerSecond; });
  }
  return rows;
}

// A row against the best do-nothing server, and one against `etcd` unless that is null.
Rows RaceUnaryGets(const Settings& settings, EtcdServer* etcd) {
  CoppiceServer coppice(settings, Persistence::kNone);
  std::vector<Server*> servers = {&coppice};
  std::deque<NullServer> nulls;
  for (const unsigned threads : ThreadCounts()) {
    servers.push_back(&nulls.emplace_back(settings, threads));
  }
  if (etcd != nullptr) servers.push_back(etcd);
  const auto figures = Race(settings, servers, [&] { return settings.Unary(Operation::kGet); });
  const auto null_figures = std::span(figures).subspan(1, nulls.size());
  const auto best = std::ranges::max_element(null_figures, {}, &Figure::value);
  const std::string work = fmt::format("Unary get, {} keys", settings.dataset.keys);
  Rows rows = {{work, Unit::kPerSecond, figures[0], nulls[best - null_figures.begin()].name(),
                *best, AtLeast(0.95)}};
  if (etcd != nullptr) {
    rows.push_back({work, Unit::kPerSecond, figures[0], "etcd", figures.back(), AtLeast(4)});
  }
  return rows;
}

Rows UnaryGet(const Settings& settings) {
  EtcdServer etcd(settings);
  return RaceUnaryGets(settings, &etcd);
}

Rows UnaryGetTenfold(const Settings& settings) {
  return RaceUnaryGets(WithTenfoldKeys(settings), nullptr);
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

Rows PutsDuringSnapshots(const Settings& settings, Target target) {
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
  return {
      {fmt::format("Pipeline put during snapshots, {} keys", settings.dataset.keys),
       Unit::kPerSecond, Throughput(samples[0]), "no snapshots", Throughput(samples[1]), target},
      {"Snapshots taken meanwhile",
       Unit::kPerSecond,
       {Median(rates)},
       "asked for",
       {kSnapshotsPerSecond},
       AtLeast(0.95)}};
}

Rows Snapshots(const Settings& settings) { return PutsDuringSnapshots(settings, AtLeast(0.85)); }

Rows SnapshotsTenfold(const Settings& settings) {
  return PutsDuringSnapshots(WithTenfoldKeys(settings), AtLeast(0.75));
}

}  // namespace

std::vector<Scenario> InMemoryScenarios() {
  return {
      {"pipeline-get",
       "Batches of gets, against Redis with as long a pipeline. Redis's client is bare,\n"
       "with no library. Coppice gets such a client, and also one on gRPC's library.",
       PipelineGet},
      {"pipeline-put", "Batches of overwrites, against Redis; neither persists.", PipelinePut},
      {"pipeline-sizes", "Both again, with longer values in shorter batches.", OtherSizes},
      {"paced-get",
       "Batches of gets that fall due at --offered-rate, whatever the server does.\n"
       "A latency counts from when its batch was due. Turns are twice as long.",
       PacedGet},
      {"paced-put", "The same with overwrites.", PacedPut},
      {"unary-get",
       "One get a call, against etcd's linearizable reads and a gRPC server that\n"
       "does nothing. That runs with 1, 2, 4... threads, and its best counts.",
       UnaryGet},
      {"unary-get-tenfold", "The same with ten times the keys, and without etcd.", UnaryGetTenfold},
      {"snapshots",
       "Batches of overwrites while 100 snapshots a second are taken, each dropping\n"
       "the one before, against the same without snapshots.",
       Snapshots},
      {"snapshots-tenfold", "The same with ten times the keys.", SnapshotsTenfold},
  };
}

}  // namespace coppice::bench
