// Scenarios that measure durable writes, restarts and checkpoints.
#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <thread>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/etcd_server.h"
#include "bench/peers/redis_rivals.h"

namespace coppice::bench {
namespace {

using load::Operation;

constexpr int kForks = 100;
constexpr int kChangesPerFork = 100;

Rows DurablePipelinePut(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  RedisRivals rivals(settings, Persistence::kEveryWrite);
  coppice.Preload();
  rivals.Preload();
  RedisServer& rival = rivals.FastestAt(Operation::kPut);
  const auto turn = [&](Server& server) {
    return TakeTurn(server, settings.Batched(Operation::kPut));
  };
  const auto our_turn = [&](Generator generator) {
    return [&, generator] {
      coppice.Use(generator);
      return turn(coppice);
    };
  };
  const auto samples = Alternate<load::LoadResult>(
      settings,
      {our_turn(Generator::kBare), our_turn(Generator::kGrpcLibrary), [&] { return turn(rival); }});
  const auto row = [&](const char* work, const std::vector<load::LoadResult>& ours) -> Row {
    return {work,         Unit::kPerSecond,           Throughput(ours),
            rival.name(), Throughput(samples.back()), AtLeast(2.5)};
  };
  return {row("Durable Pipeline put, bare client", samples[0]),
          row("Durable Pipeline put, gRPC library", samples[1])};
}

Rows DurableUnaryPut(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  EtcdServer etcd(settings);
  const auto figures =
      Race(settings, {&coppice, &etcd}, [&] { return settings.Unary(Operation::kPut); });
  return {{"Durable unary put", Unit::kPerSecond, figures[0], "etcd", figures[1], AtLeast(2)}};
}

double SecondsToRestart(Server& server) {
  server.Stop();
  const Seconds elapsed = server.Start();
  server.Verify();
  server.AwaitIdle();
  return elapsed.count();
}

Rows Restart(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  coppice.Preload();
  std::deque<RedisServer> servers;
  std::vector<Contender> rivals;
  for (const RedisSetup& setup : DefaultRedisSetups(settings)) {
    RedisServer& server = servers.emplace_back(settings, setup, Persistence::kNone);
    server.Preload();
    server.Checkpoint();
    rivals.push_back(
        {setup.name + ", from its RDB", [&server] { return SecondsToRestart(server); }});
  }
  const Contender rival = Cheapest(rivals);
  const std::vector<double> seconds =
      Medians(settings, {[&] { return SecondsToRestart(coppice); }, rival.turn});
  return {
      {"Restart to serving", Unit::kSeconds, {seconds[0]}, rival.name, {seconds[1]}, AtMost(0.5)}};
}

Rows RestartScaling(const Settings& settings) {
  Settings tenfold = settings;
  tenfold.dataset.keys *= 10;
  CoppiceServer large(tenfold, Persistence::kEveryWrite);
  CoppiceServer small(settings, Persistence::kEveryWrite);
  large.Preload();
  small.Preload();
  const auto samples = Alternate<double>(
      settings, {[&] { return SecondsToRestart(large); }, [&] { return SecondsToRestart(small); }});
  return {{fmt::format("Restart with {} keys (linear: 10x)", tenfold.dataset.keys),
           Unit::kSeconds,
           {Median(samples[0])},
           fmt::format("{} keys", settings.dataset.keys),
           {Median(samples[1])}}};
}

// Overwrites at full speed, until stopped.
auto WriteLoad(const Settings& settings, Server& server) {
  return [&settings, &server](const std::stop_token& stop) {
    load::Workload workload = settings.Batched(Operation::kPut);
    workload.duration = {};
    workload.stop = stop;
    server.Run(workload);
  };
}

// The server is new each time: memory that its allocator kept from one checkpoint would hide what
// the next one takes.
template <typename ServerType>
double ExtraBytesForCheckpoint(const Settings& settings, ServerType server) {
  server.Preload();
  Background writes(WriteLoad(settings, server));
  std::this_thread::sleep_for(Seconds(settings.seconds / 2));

  const double before = server.process().ProportionalBytes();
  Background peak([&](const std::stop_token& stop) {
    double most = before;
    do {
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
      most = std::max(most, server.process().ProportionalBytes());
    } while (!stop.stop_requested());
    return most;
  });
  server.Checkpoint();
  const double extra = peak.Finish() - before;
  writes.Finish();
  return extra;
}

Rows CheckpointMemory(const Settings& settings) {
  std::vector<Contender> rivals;
  for (const RedisSetup& setup : DefaultRedisSetups(settings)) {
    rivals.push_back({setup.name + ", BGSAVE", [&settings, setup] {
                        return ExtraBytesForCheckpoint(
                            settings, RedisServer(settings, setup, Persistence::kEveryWrite));
                      }});
  }
  const Contender rival = Cheapest(rivals);
  const auto ours = [&] {
    return ExtraBytesForCheckpoint(settings, CoppiceServer(settings, Persistence::kEveryWrite));
  };
  const std::vector<double> bytes = Medians(settings, {ours, rival.turn});
  return {{"Extra memory for a checkpoint",
           Unit::kBytes,
           {bytes[0]},
           rival.name,
           {bytes[1]},
           AtMost(0.5)}};
}

Rows CheckpointLatency(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  coppice.Preload();
  const auto get_p99 = [&](bool checkpointing) {
    Background writes(WriteLoad(settings, coppice));
    Background checkpoints([&](const std::stop_token& stop) {
      while (checkpointing && !stop.stop_requested()) coppice.Checkpoint();
    });
    const double p99 = P99Seconds(coppice.Run(settings.Unary(Operation::kGet)));
    writes.Finish();
    checkpoints.Finish();
    coppice.AwaitIdle();
    return p99;
  };
  const auto samples =
      Alternate<double>(settings, {[&] { return get_p99(true); }, [&] { return get_p99(false); }});
  return {{"Get p99 during writes and checkpoints",
           Unit::kSeconds,
           {Median(samples[0])},
           "writes alone",
           {Median(samples[1])},
           AtMost(2)}};
}

struct Footprint {
  double memory;
  double disk;
  double memory_after_restart;
  double disk_after_restart;
};

// Writes a fork's own values to its own choice of keys, or reads them back.
load::Workload ForkChanges(const Settings& settings, int fork, Operation operation) {
  load::Workload workload{.operation = operation,
                          .dataset = settings.dataset,
                          .seed = static_cast<uint64_t>(fork),
                          .clients = 1,
                          .batch = kChangesPerFork,
                          .operations = kChangesPerFork};
  workload.dataset.edition = fork + 1;
  return workload;
}

Footprint FootprintWithForks(const Settings& settings, int forks) {
  const auto name = [](int fork) { return fmt::format("fork-{}", fork); };
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  const auto weigh = [&](double& memory, double& disk) {
    coppice.BuildKeyOrder();
    for (int fork = 0; fork < forks; ++fork) {
      coppice.RunIn(name(fork), ForkChanges(settings, fork, Operation::kGet));
      coppice.BuildKeyOrder(name(fork));
    }
    coppice.Checkpoint();
    memory = coppice.SettledResidentBytes();
    disk = coppice.DiskBytes();
  };

  coppice.Preload();
  for (int fork = 0; fork < forks; ++fork) {
    coppice.Fork(name(fork));
    coppice.RunIn(name(fork), ForkChanges(settings, fork, Operation::kPut));
  }
  Footprint footprint{};
  weigh(footprint.memory, footprint.disk);
  coppice.Stop();
  coppice.Start();
  weigh(footprint.memory_after_restart, footprint.disk_after_restart);
  coppice.Verify();
  return footprint;
}

Rows Forks(const Settings& settings) {
  const auto samples =
      Alternate<Footprint>(settings, {[&] { return FootprintWithForks(settings, kForks); },
                                      [&] { return FootprintWithForks(settings, 0); }});
  const auto row = [&](const char* what, double Footprint::* field) -> Row {
    return {fmt::format("{} forks: {}", kForks, what),
            Unit::kBytes,
            {Median(samples[0], field)},
            "no forks",
            {Median(samples[1], field)},
            Below(1.1)};
  };
  return {row("memory", &Footprint::memory), row("disk", &Footprint::disk),
          row("memory after a restart", &Footprint::memory_after_restart),
          row("disk after a restart", &Footprint::disk_after_restart)};
}

}  // namespace

std::vector<Scenario> DurableScenarios() {
  return {
      {"durable-pipeline-put",
       "Batches of overwrites, against Redis with appendfsync always and without\n"
       "rewrites of its log.",
       DurablePipelinePut},
      {"durable-unary-put", "One overwrite a call, against etcd.", DurableUnaryPut},
      {"restart",
       "From exec until a get returns its value, after a clean stop, against Redis\n"
       "loading its RDB. The files are in the page cache. Every key is then checked.",
       Restart},
      {"restart-scaling", "The same with ten times the keys, against Coppice itself.",
       RestartScaling},
      {"checkpoint-memory",
       "Under durable overwrites at full speed, the peak PSS during a checkpoint\n"
       "less that just before it, against Redis and its child during BGSAVE.",
       CheckpointMemory},
      {"checkpoint-latency",
       "The p99 of unary gets beside such overwrites, with one checkpoint after\n"
       "another, against the same with none asked for.",
       CheckpointLatency},
      {"forks",
       "RSS and disk space after a checkpoint, before and after a restart, with 100\n"
       "forks of 100 changed values each, against a server without forks.",
       Forks},
  };
}

}  // namespace coppice::bench
