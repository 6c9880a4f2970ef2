// coppice-bench: measures Coppice against its peers. --help gives the method.
#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <exception>
#include <filesystem>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/strings/str_replace.h"
#include "absl/synchronization/mutex.h"
#include "bench/harness/failure.h"
#include "bench/harness/janitor.h"
#include "bench/harness/report.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/harness/settings.h"

namespace coppice::bench {
namespace {

constexpr int kExitFailure = 1;
constexpr int kExitUsage = 2;

constexpr const char* kMethod = R"(Method:
  Each scenario starts its own servers on loopback, with temporary directories, and loads the
  same keys into each. They share the machine's cores with the load, but take turns: one a round,
  the next starting when the last server is idle. The table gives medians over the rounds. Compare
  figures only within a row.

  Each client has its own connection and one request in flight, with keys drawn uniformly but for
  YCSB. A p99 is that of a whole request, or batch. Values do not compress. Every reply is checked,
  and a wrong one fails the scenario.

  Where a scenario says Redis, both Valkey and Redis are tried on its work, each with 1, 2, 4... I/O
  threads up to the number of cores, and the row names the one that did best. Rows whose peer is
  not installed are skipped. CPU time is that of all of a process's threads, in the kernel too.

  The engine's scenarios run coppice-engine-bench instead, for a quarter of --seconds a turn, and
  choose their own keys.

Exit status: 0 all was measured, whether or not it met its target; 1 a scenario failed; 2 wrong
usage.
)";

struct Group {
  std::string name;
  std::vector<Scenario> scenarios;
};

std::string Describe(const std::vector<Group>& groups) {
  std::string text;
  for (const Group& group : groups) {
    text += fmt::format("Scenarios of the group {}:\n", group.name);
    for (const Scenario& scenario : group.scenarios) {
      text += fmt::format(
          "  {:22}{}\n", scenario.name,
          absl::StrReplaceAll(std::string(scenario.method), {{"\n", "\n" + std::string(24, ' ')}}));
    }
    text += '\n';
  }
  return text + kMethod;
}

// Those that are named, themselves or by their group. No names: all.
std::vector<Scenario> Choose(const std::vector<Group>& groups,
                             const std::vector<std::string>& names) {
  std::vector<Scenario> chosen;
  for (const Group& group : groups) {
    for (const Scenario& scenario : group.scenarios) {
      const auto fits = [&](const std::string& name) {
        return name == group.name || name == scenario.name;
      };
      if (names.empty() || std::ranges::any_of(names, fits)) chosen.push_back(scenario);
    }
  }
  return chosen;
}

void AddOptions(CLI::App& app, Settings& settings) {
  const auto number = [&]<typename T>(const char* flag, T& value, const char* help,
                                      std::type_identity_t<T> least, std::type_identity_t<T> most) {
    app.add_option(flag, value, fmt::format("{} [{}]", help, value))
        ->check(CLI::Range(least, most).description(""));
  };
  number("--keys", settings.dataset.keys, "Keys in each server", 1, 1'000'000'000);
  number("--key-bytes", settings.dataset.key_bytes, "Length of a key", 1, 1024);
  number("--value-bytes", settings.dataset.value_bytes, "Length of a value", 1, 32768);
  number("--clients", settings.clients, "Connections", 1, 500);
  number("--batch", settings.batch, "Operations in a pipeline's batch", 2, 10'000);
  number("--load-threads", settings.load_threads, "Threads that drive the clients", 1, 500);
  number("--rounds", settings.rounds, "Turns for each contestant", 1, 1000);
  number("--seconds", settings.seconds, "Length of a turn", 0.01, 600);
  number("--offered-rate", settings.offered_rate, "Operations a second in the paced scenarios",
         1000, 1e9);
  number("--records", settings.records, "Realistic JSON records", 1000, 100'000'000);
  app.add_option("--server-flag", settings.server_flags,
                 "One more for coppice-server, as in --server-flag=--threads=1")
      ->allow_extra_args(false);
}

int RunAll(const std::vector<Scenario>& scenarios, const Settings& settings,
           const std::filesystem::path& directory) {
  Rows rows;
  std::string failed;
  const Clock::time_point start = Clock::now();
  for (const Scenario& scenario : scenarios) {
    const auto elapsed = std::chrono::duration_cast<std::chrono::seconds>(Clock::now() - start);
    fmt::print(stderr, "{:2}:{:02} Running {}\n", elapsed.count() / 60, elapsed.count() % 60,
               scenario.name);
    try {
      const Rows more = scenario.run(settings);
      rows.insert(rows.end(), more.begin(), more.end());
    } catch (const MissingPeer& missing) {
      fmt::print(stderr, "{} is skipped: {}\n", scenario.name, missing.what());
    } catch (const std::exception& error) {
      fmt::print(stderr, "{} failed: {}\n", scenario.name, error.what());
      failed += fmt::format("{}{}", failed.empty() ? "" : ", ", scenario.name);
    }
  }
  if (!rows.empty()) fmt::print("{}\n{}", FormatPreamble(settings, directory), FormatTable(rows));
  if (failed.empty()) return 0;
  fmt::print("\nFailed, and not measured: {}.\n", failed);
  return kExitFailure;
}

int Main(int argc, char** argv) {
  const std::vector<Group> groups = {
      {"in-memory", InMemoryScenarios()},
      {"memory", MemoryScenarios()},
      {"durable", DurableScenarios()},
      {"queues", QueueScenarios()},
      {"queries", QueryScenarios()},
      {"records", RecordQueryScenarios()},
      {"import", ImportScenarios()},
      {"changes", ChangeScenarios()},
      {"redis-protocol", RedisProtocolScenarios()},
      {"ycsb", YcsbScenarios()},
      {"engine", EngineScenarios()},
  };
  Settings settings{.programs = std::filesystem::read_symlink("/proc/self/exe").parent_path()};
  std::vector<std::string> names;
  std::string directory = std::filesystem::temp_directory_path();
  std::string peers;

  CLI::App app("Measures Coppice against its peers, and prints a Markdown table.", "coppice-bench");
  app.footer(Describe(groups));
  app.add_option("scenarios", names, "Scenarios or groups to run [all]")
      ->check([&](const std::string& name) {
        return Choose(groups, {name}).empty() ? "no scenario or group is called " + name : "";
      });
  AddOptions(app, settings);
  app.add_option("--directory", directory,
                 fmt::format("For the servers' files; not a RAM disk [{}]", directory))
      ->check(CLI::ExistingDirectory);
  app.add_option("--peers", peers,
                 "Holds conda prefixes called valkey-server, redis-server and duckdb-cli; what is "
                 "not there is looked for on PATH")
      ->check(CLI::ExistingDirectory);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }

  // Debian's Abseil tracks the order of all of gRPC's locks, which slows the load.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  Janitor::Instance().Start(directory);
  settings.peers = FindPeerPrograms(peers);
  fmt::print(stderr, "Peers: {}.\n", DescribeVersions(settings.peers));
  return RunAll(Choose(groups, names), settings, directory);
}

}  // namespace
}  // namespace coppice::bench

int main(int argc, char** argv) try {
  return coppice::bench::Main(argc, argv);
} catch (const std::exception& error) {
  fmt::print(stderr, "coppice-bench: {}\n", error.what());
  return coppice::bench::kExitFailure;
}
