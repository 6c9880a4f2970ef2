#include "bench/harness/google_benchmark.h"

#include <simdjson.h>

#include <string_view>

#include "bench/harness/failure.h"
#include "bench/harness/janitor.h"
#include "bench/harness/process.h"
#include "bench/harness/rounds.h"

namespace coppice::bench {
namespace {

// Google Benchmark puts its own parts at the end of a name, but before "/threads:N".
std::string Filter(std::string name) {
  constexpr std::string_view kAnyParts = "(/.*)?";
  if (const size_t threads = name.rfind("/threads:"); threads != std::string::npos) {
    name.insert(threads, kAnyParts);
  }
  return fmt::format("^{}{}$", name, kAnyParts);
}

}  // namespace

double EngineCounter(const Settings& settings, const std::string& name, const char* counter) {
  const std::string program = "coppice-engine-bench";
  const TemporaryDirectory directory;
  const std::string results = directory.path() / "results.json";
  Process({settings.programs / program, "--benchmark_filter=" + Filter(name),
           fmt::format("--benchmark_min_time={}", settings.seconds / 4),
           "--benchmark_out_format=json", "--benchmark_out=" + results},
          directory.path() / "output")
      .Wait();

  simdjson::dom::parser parser;
  simdjson::dom::array runs;
  if (parser.load(results)["benchmarks"].get(runs) != simdjson::SUCCESS || runs.size() != 1) {
    Fail("{} does not have exactly one benchmark called {}", program, name);
  }
  if (std::string_view error; runs.at(0)["error_message"].get(error) == simdjson::SUCCESS) {
    Fail("{}: {}", name, error);
  }
  double rate = 0;
  if (runs.at(0)[counter].get(rate) != simdjson::SUCCESS || rate <= 0) {
    Fail("{} reports no {}", name, counter);
  }
  return rate;
}

std::vector<double> EngineRates(const Settings& settings, const std::vector<std::string>& names) {
  std::vector<std::function<double()>> turns;
  turns.reserve(names.size());
  for (const std::string& name : names) {
    turns.emplace_back([&] { return EngineCounter(settings, name); });
  }
  return Medians(settings, turns);
}

}  // namespace coppice::bench
