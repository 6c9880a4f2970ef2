// Scenarios that measure how long a file of JSON Lines takes to load into an empty server.
#include <fmt/core.h>

#include <fstream>

#include "bench/harness/coppice_server.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/json_lines.h"
#include "bench/harness/scenarios/orders.h"
#include "bench/harness/scenarios/purchases.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/duckdb_shell.h"
#include "bench/peers/redis_server.h"

namespace coppice::bench {
namespace {

// A file of records whose `id` is their index. Each method loads it into a new server, checks that
// all have arrived, and returns the seconds that the loading took.
class ImportFile {
 public:
  using Json = std::function<std::string(size_t index)>;

  ImportFile(const Settings& settings, size_t count, Json json)
      : settings_(settings), count_(count), json_(std::move(json)) {
    WriteJsonLines(lines_, count_, json_);
  }

  double IntoCoppice(Persistence persistence) const {
    CoppiceServer server(settings_, persistence);
    server.Start();
    const double seconds =
        TimeToRun({settings_.programs / "coppice", "--address", server.port().address(), "import",
                   lines_, "--key", "id", "--prefix", kPrefix});
    CheckCount(server.name(),
               std::to_string(ValueOrFail(server.NewClient().Count({}), "Count").count()));
    return seconds;
  }

  // DuckDB has a thread for each core by default.
  double IntoDuckDb() const {
    DuckDbShell shell(settings_.peers.duckdb->path);
    const double seconds = TimeOf([&] { shell.LoadTable("records", lines_); });
    CheckCount("DuckDB", shell.Run("SELECT count(*) FROM records").at(0).at(0));
    return seconds;
  }

  double IntoRedis(const RedisSetup& setup, Persistence persistence) const {
    if (!std::filesystem::exists(commands_)) WriteCommands();
    RedisServer server(settings_, setup, persistence);
    server.Start();
    const double seconds = TimeToRun({"sh", "-c", R"(exec "$0" -h 127.0.0.1 -p "$1" --pipe <"$2")",
                                      settings_.peers.redis_cli->path,
                                      std::to_string(server.port().number()), commands_});
    CheckCount(server.name(), ValueOrFail(server.Call({"DBSIZE"}), "DBSIZE"));
    return seconds;
  }

 private:
  static constexpr const char* kPrefix = "order:";

  void WriteCommands() const {
    std::ofstream file(commands_);
    for (size_t i = 0; i < count_; ++i) {
      const std::string key = kPrefix + std::to_string(i);
      const std::string value = json_(i);
      file << fmt::format("*3\r\n$3\r\nSET\r\n${}\r\n{}\r\n${}\r\n{}\r\n", key.size(), key,
                          value.size(), value);
    }
  }

  double TimeToRun(const std::vector<std::string>& command) const {
    return TimeOf([&] { Process(command, directory_.path() / "output").Wait(); });
  }

  void CheckCount(std::string_view who, const std::string& count) const {
    if (count != std::to_string(count_)) Fail("{} has {} records of {}", who, count, count_);
  }

  const Settings& settings_;
  size_t count_;
  Json json_;
  TemporaryDirectory directory_;
  std::filesystem::path lines_ = directory_.path() / "records.jsonl";
  std::filesystem::path commands_ = directory_.path() / "records.resp";
};

Rows ImportAgainstDuckDb(const Settings& settings) {
  if (!settings.peers.duckdb) throw MissingPeer("DuckDB is not installed");
  const auto row = [&](const char* kind, size_t count, const ImportFile::Json& json) -> Row {
    const ImportFile file(settings, count, json);
    const std::vector<double> seconds = Medians(
        settings,
        {[&] { return file.IntoCoppice(Persistence::kNone); }, [&] { return file.IntoDuckDb(); }});
    return {fmt::format("Import of {} {} records", count, kind),
            Unit::kSeconds,
            {seconds[0]},
            "DuckDB, own table",
            {seconds[1]},
            AtMost(1)};
  };
  return {
      row("flat", settings.dataset.keys, OrderJson),
      row("realistic", settings.records, [](size_t index) { return MakePurchase(index).json; })};
}

Rows ImportAgainstRedis(const Settings& settings) {
  if (!settings.peers.redis_cli) throw MissingPeer("redis-cli is not installed");
  const ImportFile file(settings, settings.dataset.keys, OrderJson);
  const auto row = [&](const char* work, Persistence persistence) -> Row {
    std::vector<Contender> rivals;
    for (const RedisSetup& setup : AllRedisSetups(settings)) {
      rivals.push_back({setup.name, [&, setup] { return file.IntoRedis(setup, persistence); }});
    }
    const Contender rival = Cheapest(rivals);
    const std::vector<double> seconds =
        Medians(settings, {[&] { return file.IntoCoppice(persistence); }, rival.turn});
    return {fmt::format("{} of {} flat records", work, settings.dataset.keys),
            Unit::kSeconds,
            {seconds[0]},
            rival.name,
            {seconds[1]},
            AtMost(1)};
  };
  return {row("Import", Persistence::kNone), row("Durable import", Persistence::kEveryWrite)};
}

}  // namespace

std::vector<Scenario> ImportScenarios() {
  return {
      {"import-duckdb",
       "One file of JSON Lines into an empty server in memory, against a running\n"
       "DuckDB that makes its own table of it.",
       ImportAgainstDuckDb},
      {"import-redis", "The same against redis-cli --pipe, whose file is already in its protocol.",
       ImportAgainstRedis},
  };
}

}  // namespace coppice::bench
