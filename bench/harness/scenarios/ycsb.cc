// The core workloads of Cooper and others, "Benchmarking Cloud Serving Systems with YCSB", 2010.
#include <fmt/core.h>

#include <array>
#include <cmath>
#include <map>
#include <random>
#include <set>

#include "bench/harness/coppice_server.h"
#include "bench/harness/failure.h"
#include "bench/harness/rounds.h"
#include "bench/harness/scenarios/scenarios.h"
#include "bench/peers/etcd_server.h"
#include "bench/peers/redis_rivals.h"

namespace coppice::bench {
namespace {

constexpr int kLongestScan = 100;

struct Mix {
  enum class Read { kPopular, kLatest, kRange };
  enum class Write { kUpdate, kInsert, kAfterRead };

  const char* name;
  double write_share;
  Read read = Read::kPopular;
  Write write = Write::kUpdate;
};

constexpr std::array<Mix, 6> kMixes = {{
    {"A, half updates", 0.5},
    {"B, 5% updates", 0.05},
    {"C, reads", 0},
    {"D, latest keys", 0.05, Mix::Read::kLatest, Mix::Write::kInsert},
    {"E, short scans", 0.05, Mix::Read::kRange, Mix::Write::kInsert},
    {"F, read and write back", 0.5, Mix::Read::kPopular, Mix::Write::kAfterRead},
}};

// Ranks from 0, by the method of Gray and others, "Quickly Generating Billion-Record Synthetic
// Databases", 1994.
class Zipfian {
 public:
  explicit Zipfian(uint64_t items) : items_(static_cast<double>(items)) {
    for (uint64_t i = 1; i <= items; ++i) zeta_ += std::pow(static_cast<double>(i), -kSkew);
    eta_ = (1 - std::pow(2 / items_, 1 - kSkew)) / (1 - zeta_of_two_ / zeta_);
  }

  // `fraction` is uniform, from 0 and below 1.
  [[nodiscard]] uint64_t RankAt(double fraction) const {
    if (fraction * zeta_ < zeta_of_two_) return fraction * zeta_ < 1 ? 0 : 1;
    const double rank = items_ * std::pow(eta_ * fraction - eta_ + 1, 1 / (1 - kSkew));
    return static_cast<uint64_t>(std::min(rank, items_ - 1));
  }

 private:
  static constexpr double kSkew = 0.99;

  double items_;
  double zeta_of_two_ = 1 + std::pow(2, -kSkew);
  double zeta_ = 0;
  double eta_ = 0;
};

// Chooses the steps for one server, whose inserted keys it counts.
class Chooser {
 public:
  explicit Chooser(uint64_t keys) : keys_(keys), ranks_(keys), next_insert_(keys) {}

  // All that was sent before has been answered.
  void BeginTurn() {
    stored_ = next_insert_;
    stored_early_.clear();
  }

  void Choose(const Mix& mix, std::span<load::Step> steps) {
    for (load::Step& step : steps) {
      if (step.key >= stored_) NoteStored(step.key);
      step = step.to_be_written_back ? load::Step{step.key, load::Operation::kPut} : Next(mix);
    }
  }

 private:
  void NoteStored(uint64_t key) {
    stored_early_.insert(key);
    while (stored_early_.erase(stored_) > 0) ++stored_;
  }

  double Fraction() { return static_cast<double>(random_() >> 11) * 0x1p-53; }

  load::Step Next(const Mix& mix) {
    const uint64_t rank = ranks_.RankAt(Fraction());
    // The prime scatters the popular keys.
    const uint64_t popular = rank * 2654435761 % keys_;
    if (Fraction() < mix.write_share) {
      if (mix.write == Mix::Write::kAfterRead) return {.key = popular, .to_be_written_back = true};
      return {mix.write == Mix::Write::kInsert ? next_insert_++ : popular, load::Operation::kPut};
    }
    if (mix.read == Mix::Read::kRange) {
      return {std::min(popular, keys_ - kLongestScan), load::Operation::kScan,
              static_cast<int>(1 + random_() % kLongestScan)};
    }
    return {mix.read == Mix::Read::kLatest ? stored_ - 1 - rank : popular};
  }

  const uint64_t keys_;
  const Zipfian ranks_;
  std::mt19937_64 random_{std::random_device()()};
  uint64_t next_insert_;
  uint64_t stored_ = 0;  // Every key below this is known to exist.
  std::set<uint64_t> stored_early_;
};

class Contest {
 public:
  Contest(const Settings& settings, int batch) : settings_(settings), batch_(batch) {
    if (settings.dataset.keys < kLongestScan || settings.dataset.key_bytes < 12) {
      Fail("YCSB needs {} keys or more, of 12 bytes or more", kLongestScan);
    }
  }

  // Adds a row for the best of `rivals`, and one for `etcd` unless that is null.
  void Run(const Mix& mix, CoppiceServer& coppice, RedisRivals& rivals, EtcdServer* etcd,
           Rows& rows) {
    RedisServer& rival = rivals.Fastest([&](RedisServer& server, const Settings& trial) {
      return Turn(trial, mix, server).operations_per_second;
    });
    std::vector<Server*> servers = {&coppice, &rival};
    if (etcd != nullptr) servers.push_back(etcd);
    std::vector<std::function<load::LoadResult()>> turns;
    turns.reserve(servers.size());
    for (Server* server : servers) {
      turns.emplace_back([this, &mix, server] { return Turn(settings_, mix, *server); });
    }
    const auto samples = Alternate(settings_, turns);
    for (size_t i = 1; i < servers.size(); ++i) {
      rows.push_back({fmt::format("YCSB {}: {}", mix.name, batch_ == 1 ? "durable" : "batches"),
                      Unit::kPerSecond, Throughput(samples[0]), servers[i]->name(),
                      Throughput(samples[i])});
    }
  }

 private:
  // A server is loaded before its first turn.
  load::LoadResult Turn(const Settings& settings, const Mix& mix, Server& server) {
    const auto [found, is_new] = choosers_.try_emplace(&server, settings.dataset.keys);
    if (is_new) server.Preload();
    Chooser& chooser = found->second;
    load::Workload workload = settings.Batched(load::Operation::kGet);
    workload.batch = batch_;
    workload.threads = 1;
    workload.choose = [&](std::span<load::Step> steps) { chooser.Choose(mix, steps); };
    chooser.BeginTurn();
    return TakeTurn(server, workload);
  }

  const Settings& settings_;
  const int batch_;
  std::map<Server*, Chooser> choosers_;
};

Rows YcsbDurable(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kEveryWrite);
  RedisRivals strings(settings, Persistence::kEveryWrite);
  RedisRivals sorted_sets(settings, Persistence::kEveryWrite, RedisLayout::kSortedSet);
  EtcdServer etcd(settings);
  Contest contest(settings, 1);
  Rows rows;
  for (const Mix& mix : kMixes) {
    contest.Run(mix, coppice, mix.read == Mix::Read::kRange ? sorted_sets : strings, &etcd, rows);
  }
  return rows;
}

Rows YcsbBatches(const Settings& settings) {
  CoppiceServer coppice(settings, Persistence::kNone);
  RedisRivals rivals(settings, Persistence::kNone);
  Contest contest(settings, settings.batch);
  Rows rows;
  for (const Mix& mix : kMixes) {
    if (mix.read != Mix::Read::kRange) contest.Run(mix, coppice, rivals, nullptr, rows);
  }
  return rows;
}

}  // namespace

std::vector<Scenario> YcsbScenarios() {
  return {
      {"ycsb-durable",
       "YCSB's workloads A to F, with Zipfian keys (skew 0.99) and one call at a\n"
       "time, against Redis and etcd; all sync each write. A record is one value.\n"
       "A scan reads 1 to 100 keys; for those Redis keeps its records in a sorted\n"
       "set. F's read and write count as two.",
       YcsbDurable},
      {"ycsb-batches",
       "The same in batches and in memory, against Redis. E is left out, because a\n"
       "Pipeline has no scans.",
       YcsbBatches},
  };
}

}  // namespace coppice::bench
