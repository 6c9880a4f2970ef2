// Scenarios that measure the engine's structures without a server.
#include <fmt/core.h>

#include <string>
#include <utility>

#include "bench/harness/google_benchmark.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"

namespace coppice::bench {
namespace {

// The median items a second of two benchmarks.
std::pair<double, double> Compare(const Settings& settings, const std::string& first,
                                  const std::string& second) {
  const std::vector<double> rates = EngineRates(settings, {first, second});
  return {rates[0], rates[1]};
}

struct Rival {
  const char* id;
  const char* title;
};

constexpr Rival kTbb = {"tbb", "oneTBB concurrent_hash_map"};
constexpr Rival kCuckoo = {"cuckoo", "libcuckoo"};

Rows CtrieAgainst(const Settings& settings, const char* benchmark, const char* work, Rival rival,
                  Target target) {
  Rows rows;
  for (const int threads : {1, 2}) {
    const auto [ours, theirs] =
        Compare(settings, fmt::format("{}/ctrie/threads:{}", benchmark, threads),
                fmt::format("{}/{}/threads:{}", benchmark, rival.id, threads));
    rows.push_back({fmt::format("Ctrie {}, {} thread{}", work, threads, threads == 1 ? "" : "s"),
                    Unit::kPerSecond,
                    {ours},
                    rival.title,
                    {theirs},
                    target});
  }
  return rows;
}

Rows Insert(const Settings& settings) {
  return CtrieAgainst(settings, "insert", "insert", kTbb, AtLeast(1));
}

Rows Lookup(const Settings& settings) {
  return CtrieAgainst(settings, "lookup", "lookup", kTbb, AtLeast(0.8));
}

Rows BatchedLookup(const Settings& settings) {
  return CtrieAgainst(settings, "batched_lookup", "batched lookup", kCuckoo, AtLeast(1.5));
}

Rows ConstantTime(const Settings& settings) {
  Rows rows;
  for (const char* copy : {"snapshot", "fork"}) {
    const auto [large, small] =
        Compare(settings, fmt::format("{}/keys:10000000", copy), fmt::format("{}/keys:1000", copy));
    rows.push_back({fmt::format("One {} of 10M keys", copy),
                    Unit::kSeconds,
                    {1 / large},
                    "1,000 keys",
                    {1 / small},
                    AtMost(2)});
  }
  return rows;
}

}  // namespace

std::vector<Scenario> EngineScenarios() {
  return {
      {"ctrie-insert", "Against oneTBB's concurrent_hash_map, on 1 and 2 threads.", Insert},
      {"ctrie-lookup", "Single lookups, likewise.", Lookup},
      {"ctrie-batched-lookup", "Against libcuckoo, on 1 and 2 threads.", BatchedLookup},
      {"constant-time", "A snapshot and a fork of 10M keys, against 1,000 keys.", ConstantTime},
  };
}

}  // namespace coppice::bench
