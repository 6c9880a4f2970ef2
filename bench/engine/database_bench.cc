// Operations through the whole write path, without the network.
#include <benchmark/benchmark.h>
#include <fmt/core.h>

#include <array>
#include <map>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "storage/database.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/transaction.h"

namespace coppice::bench {
namespace {

constexpr size_t kPutsPerBatch = 64;

std::string KeyOf(size_t number) { return fmt::format("key:{:012}", number); }

// A database of 16-byte keys with 100-byte values.
class Loaded {
 public:
  // Made once for each size.
  static Loaded& With(size_t keys) {
    static auto& made = *new std::map<size_t, Loaded>;
    return made.try_emplace(keys, keys).first->second;
  }

  explicit Loaded(size_t keys) : keys_(keys) {
    for (size_t next = 0; next < keys;) {
      Put(std::min<size_t>(1000, keys - next), [&] { return next++; });
    }
    Run(Count{kDefaultKeyspace});
  }

  template <Operation T>
  ResultOf<T> Run(T operation) {
    absl::StatusOr<ResultOf<T>> result = database_.Run(std::move(operation));
    if (!result.ok()) throw std::runtime_error(result.status().ToString());
    return *std::move(result);
  }

  size_t AnyNumber() { return random_() % keys_; }

  template <class NextNumber>
  void Put(size_t count, const NextNumber& next_number) {
    std::vector<std::string> keys(count);
    IndependentSteps puts{kDefaultKeyspace};
    for (std::string& key : keys) {
      key = KeyOf(next_number());
      puts.steps.push_back({Step::Kind::kPut, HashKey(key), value_});
    }
    Run(std::move(puts));
  }

 private:
  const size_t keys_;
  const std::string value_ = std::string(100, 'v');
  std::mt19937_64 random_{1};
  Scheduler scheduler_{std::thread::hardware_concurrency()};
  Database database_{scheduler_, {}};
};

// Each copy is dropped again, and that is timed too.
template <class Copy>
void CopyKeyspace(benchmark::State& state) {
  Loaded& loaded = Loaded::With(state.range(0));
  while (state.KeepRunning()) {
    loaded.Run(Copy{"copy", kDefaultKeyspace});
    loaded.Run(DropKeyspace{"copy"});
  }
  state.SetItemsProcessed(state.iterations());
}

// A batch of overwrites and then a scan of so many keys, if any. Items are the overwrites.
void PutsBetweenScans(benchmark::State& state) {
  Loaded& loaded = Loaded::With(1'000'000);
  const size_t length = state.range(0);
  while (state.KeepRunning()) {
    loaded.Put(kPutsPerBatch, [&] { return loaded.AnyNumber(); });
    if (length == 0) continue;
    const std::string start = KeyOf(loaded.AnyNumber() / 2);
    Cursor cursor = loaded.Run(Scan{kDefaultKeyspace, {{start}, false, length}}).cursor;
    size_t count = 0;
    for (; cursor.Peek() != nullptr; cursor.Next()) ++count;
    if (count != length) state.SkipWithError("a scan had the wrong length");
  }
  state.SetItemsProcessed(state.iterations() * kPutsPerBatch);
}

// So many batches of overwrites, and then a snapshot that replaces the one before.
void PutsBetweenSnapshots(benchmark::State& state) {
  Loaded& loaded = Loaded::With(1'000'000);
  const std::array<std::string_view, 2> names{"even", "odd"};
  size_t taken = 0;
  loaded.Run(TakeSnapshot{names[0], kDefaultKeyspace});
  while (state.KeepRunning()) {
    for (int i = 0; i < state.range(0); ++i) {
      loaded.Put(kPutsPerBatch, [&] { return loaded.AnyNumber(); });
    }
    loaded.Run(TakeSnapshot{names[++taken % 2], kDefaultKeyspace});
    loaded.Run(DropKeyspace{names[(taken - 1) % 2]});
  }
  loaded.Run(DropKeyspace{names[taken % 2]});
  state.SetItemsProcessed(state.iterations() * state.range(0) * kPutsPerBatch);
}

void SmallAndLarge(benchmark::internal::Benchmark* run) {
  run->ArgName("keys")->Arg(1000)->Arg(10'000'000)->UseRealTime();
}

BENCHMARK(CopyKeyspace<TakeSnapshot>)->Name("snapshot")->Apply(SmallAndLarge);
BENCHMARK(CopyKeyspace<Fork>)->Name("fork")->Apply(SmallAndLarge);
BENCHMARK(PutsBetweenSnapshots)
    ->Name("puts_between_snapshots")
    ->ArgName("batches")
    ->Arg(100)
    ->UseRealTime();
BENCHMARK(PutsBetweenScans)
    ->Name("puts_between_scans")
    ->ArgName("length")
    ->ArgsProduct({{0, 50, 256, 257}})
    ->UseRealTime();

}  // namespace
}  // namespace coppice::bench
