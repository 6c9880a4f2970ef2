// Redis's own benchmark, against Coppice's Redis port and its rivals.
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>

#include <fstream>

#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/redis_rivals.h"

namespace coppice::bench {
namespace {

class CoppiceAsRedis : public RedisServer {
 public:
  explicit CoppiceAsRedis(const Settings& settings)
      : RedisServer(settings, {.name = "Coppice"}, Persistence::kNone) {}

 private:
  [[nodiscard]] std::vector<std::string> Command() const override {
    std::vector<std::string> command = {settings().programs / "coppice-server", "--in-memory",
                                        "--listen=127.0.0.1:0", "--resp-listen", port().address()};
    command.insert(command.end(), settings().server_flags.begin(), settings().server_flags.end());
    return command;
  }
};

Figure RunRedisBenchmark(const Settings& settings, const RedisServer& server, const char* command,
                         int pipeline) {
  const TemporaryDirectory directory;
  // About as many as a server answers in a turn's time.
  const auto requests =
      static_cast<int64_t>(settings.seconds * (pipeline > 1 ? 1'200'000 : 80'000));
  std::vector<std::string> words =
      absl::StrSplit(fmt::format("-h 127.0.0.1 -p {} -t {} -P {} -c {} -n {} -r {} -d {} --csv",
                                 server.port().number(), command, pipeline, settings.clients,
                                 requests, settings.dataset.keys, settings.dataset.value_bytes),
                     ' ');
  words.insert(words.begin(), settings.peers.redis_benchmark->path);
  Process(words, directory.path() / "report").Wait();
  server.AwaitIdle();
  std::ifstream report(directory.path() / "report");
  std::string last;
  for (std::string line; std::getline(report, line);) last = line;
  // The test, the rate, and then milliseconds: mean, least, p50, p95, p99 and most.
  const std::vector<std::string> cells =
      absl::StrSplit(last, absl::ByAnyChar("\","), absl::SkipEmpty());
  double rate = 0;
  double p99 = 0;
  if (cells.size() != 8 || !absl::SimpleAtod(cells[1], &rate) ||
      !absl::SimpleAtod(cells[6], &p99)) {
    Fail("redis-benchmark printed: {}", last);
  }
  return {rate, Seconds(p99 / 1000)};
}

Rows RedisProtocol(const Settings& settings) {
  if (!settings.peers.redis_benchmark) throw MissingPeer("redis-benchmark is not installed");
  const auto record = [&](size_t index) -> Record {
    return {fmt::format("key:{:012}", index), settings.dataset.Value(index)};
  };
  CoppiceAsRedis coppice(settings);
  RedisRivals rivals(settings, Persistence::kNone);
  coppice.Store(settings.dataset.keys, record);
  for (RedisServer& server : rivals.servers()) server.Store(settings.dataset.keys, record);
  const auto row = [&](const char* command, int pipeline, double target) -> Row {
    const RedisServer& rival = rivals.Fastest([&](RedisServer& server, const Settings& trial) {
      return RunRedisBenchmark(trial, server, command, pipeline).value;
    });
    const auto samples = Alternate<Figure>(
        settings, {[&] { return RunRedisBenchmark(settings, coppice, command, pipeline); },
                   [&] { return RunRedisBenchmark(settings, rival, command, pipeline); }});
    const auto median = [](const std::vector<Figure>& figures) -> Figure {
      return {Median(figures, &Figure::value),
              Seconds(Median(figures, [](const Figure& figure) { return figure.p99->count(); }))};
    };
    return {fmt::format("Redis protocol {}, pipeline {}", command, pipeline),
            Unit::kPerSecond,
            median(samples[0]),
            rival.name(),
            median(samples[1]),
            AtLeast(target)};
  };
  Rows rows = {row("GET", settings.batch, 3), row("SET", settings.batch, 2), row("GET", 1, 1),
               row("SET", 1, 1)};
  if (ValueOrFail(coppice.Call({"DBSIZE"}), "DBSIZE") != std::to_string(settings.dataset.keys)) {
    Fail("redis-benchmark used other keys than those that were loaded");
  }
  return rows;
}

}  // namespace

std::vector<Scenario> RedisProtocolScenarios() {
  return {{"redis-benchmark", "Gets and sets of loaded keys, with and without pipelining.",
           RedisProtocol}};
}

}  // namespace coppice::bench
