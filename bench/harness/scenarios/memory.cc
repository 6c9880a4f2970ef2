// Scenarios that measure resident memory. Every allocator rounds sizes up to its own classes, so
// one size of value says little. These range over many, which a rule chooses.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "bench/harness/coppice_server.h"
#include "bench/harness/scenarios/dice.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/redis_server.h"

namespace coppice::bench {
namespace {

constexpr size_t kShortestValue = 10;
constexpr size_t kLongestValue = 4096;

// On a logarithmic scale, 0 is the shortest and 1 the longest.
size_t ValueBytesAt(double fraction) {
  constexpr double kRatio = static_cast<double>(kLongestValue) / kShortestValue;
  return std::lround(kShortestValue * std::pow(kRatio, fraction));
}

// What the servers are filled with.
struct Filling {
  // Empty: they are spread evenly over the logarithmic scale.
  std::optional<size_t> value_bytes;
  // Of 16 to 40 hexadecimal digits, in place of the dataset's numbers.
  bool random_keys = false;
  // Each key, after 1 to 24 hours.
  bool expires = false;
  double target = 1;
};

std::string NameOf(const Filling& filling) {
  std::string name = filling.value_bytes ? fmt::format("values of {} B", *filling.value_bytes)
                                         : "values of mixed sizes";
  if (filling.random_keys) name += ", random keys";
  if (filling.expires) name += ", expiry times";
  return name;
}

Record RecordOf(const Filling& filling, load::Dataset dataset, size_t index) {
  constexpr uint64_t kHourSeconds = 3600;
  Dice dice(index);
  dataset.value_bytes = filling.value_bytes ? *filling.value_bytes : ValueBytesAt(dice.Fraction());
  Record record{.key = dataset.Key(index), .value = dataset.Value(index)};
  if (filling.random_keys) {
    record.key.clear();
    const size_t length = dice.Between(16, 40);
    while (record.key.size() < length) record.key += fmt::format("{:016x}", dice.Word());
    record.key.resize(length);
  }
  if (filling.expires) {
    record.time_to_live = std::chrono::seconds(dice.Between(kHourSeconds, 24 * kHourSeconds));
  }
  return record;
}

// A server's memory hardly differs from one run to the next, so each is weighed once.
Row Weigh(Settings settings, const Filling& filling) {
  constexpr uint64_t kMostValueBytes = 2'048'000'000;
  uint64_t& keys = settings.dataset.keys;
  std::string work = "Resident memory a key, " + NameOf(filling);
  if (filling.value_bytes && keys * *filling.value_bytes > kMostValueBytes) {
    keys = kMostValueBytes / *filling.value_bytes;
    work += fmt::format(", {} keys", keys);
  }
  const auto record = [&](size_t index) { return RecordOf(filling, settings.dataset, index); };

  Row row{.work = work,
          .unit = Unit::kBytes,
          .other = {std::numeric_limits<double>::infinity()},
          .target = AtMost(filling.target)};
  for (const RedisSetup& setup : DefaultRedisSetups(settings)) {
    RedisServer redis(settings, setup, Persistence::kNone);
    redis.Store(keys, record);
    redis.ReleaseSpareMemory();
    const double bytes = redis.process().ResidentBytes() / static_cast<double>(keys);
    if (bytes < row.other.value) {
      row.against = setup.name;
      row.other.value = bytes;
    }
  }
  CoppiceServer coppice(settings, Persistence::kNone);
  coppice.Store(keys, record);
  coppice.BuildKeyOrder();
  row.coppice.value = coppice.SettledResidentBytes() / static_cast<double>(keys);
  return row;
}

Rows StandardMemory(const Settings& settings) {
  return {Weigh(settings, {.value_bytes = settings.dataset.value_bytes, .target = 0.9})};
}

Rows MemoryBySize(const Settings& settings) {
  constexpr int kSteps = 6;
  Rows rows;
  for (int step = 0; step <= kSteps; ++step) {
    const size_t bytes = ValueBytesAt(static_cast<double>(step) / kSteps);
    rows.push_back(Weigh(settings, {.value_bytes = bytes}));
  }
  rows.push_back(Weigh(settings, {}));
  return rows;
}

Rows MemoryOfRandomKeys(const Settings& settings) {
  return {Weigh(settings, {.value_bytes = kShortestValue, .random_keys = true}),
          Weigh(settings, {.value_bytes = settings.dataset.value_bytes, .random_keys = true})};
}

Rows MemoryWithExpiry(const Settings& settings) {
  return {Weigh(settings, {.value_bytes = kShortestValue, .expires = true}),
          Weigh(settings, {.value_bytes = settings.dataset.value_bytes, .expires = true}),
          Weigh(settings, {.random_keys = true, .expires = true})};
}

}  // namespace

std::vector<Scenario> MemoryScenarios() {
  return {
      {"memory-standard",
       "The whole RSS of a new server on default settings, once it is loaded and\n"
       "idle, against Redis. Coppice counts a range first, which builds its key\n"
       "order. Redis ends its rehashing and purges its allocator. One round.",
       StandardMemory},
      {"memory-sizes",
       "The same at seven sizes of value, from 10 B to 4 KiB in equal ratios, and\n"
       "with a mix of all the sizes between.",
       MemoryBySize},
      {"memory-random-keys", "The same with random keys of 16 to 40 B.", MemoryOfRandomKeys},
      {"memory-expiry", "The same with an expiry time on each key.", MemoryWithExpiry},
  };
}

}  // namespace coppice::bench
