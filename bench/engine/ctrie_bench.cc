// The Ctrie against two concurrent hash tables. All three map 1M keys of 16 bytes to the same
// entries, with the same hash function and allocator. Each starts empty and grows as it must.
#include <benchmark/benchmark.h>
#include <fmt/core.h>
#include <oneapi/tbb/concurrent_hash_map.h>

#include <algorithm>
#include <array>
#include <libcuckoo/cuckoohash_map.hh>
#include <memory>
#include <random>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/ctrie.h"

namespace coppice::bench {
namespace {

constexpr size_t kKeys = 1'000'000;
constexpr size_t kBatch = 64;

using Key = std::array<char, 16>;

std::string_view View(const Key& key) { return {key.data(), key.size()}; }

std::vector<Key> ShuffledKeys(uint64_t seed) {
  std::vector<Key> keys(kKeys);
  for (size_t i = 0; i < kKeys; ++i) fmt::format_to(keys[i].data(), "key:{:012}", i);
  std::ranges::shuffle(keys, std::mt19937_64(seed));
  return keys;
}

// Reading the value checks the answer, as a caller would use it.
bool IsEntryOf(const Entry* entry, const Key& key) {
  return entry != nullptr && entry->value().front() == key.back();
}

struct Hasher {
  size_t operator()(std::string_view key) const { return HashKey(key).hash; }
  // oneTBB's names.
  static size_t hash(std::string_view key) { return HashKey(key).hash; }
  static bool equal(std::string_view a, std::string_view b) { return a == b; }
};

struct CtrieMap {
  void Insert(const EntryRef& entry) { map.Insert(HashKey(entry->key()), *entry, epoch::Guard()); }

  bool Has(const Key& key) const {
    const epoch::Guard guard;
    return IsEntryOf(map.Find(HashKey(View(key)), guard), key);
  }

  bool HasAll(std::span<const Key, kBatch> keys) const {
    std::array<HashedKey, kBatch> hashed;
    std::array<const Entry*, kBatch> found;
    for (size_t i = 0; i < kBatch; ++i) hashed[i] = HashKey(View(keys[i]));
    const epoch::Guard guard;
    map.FindMany(hashed, found, guard);
    return std::ranges::equal(found, keys, IsEntryOf);
  }

  Ctrie<Entry> map;
};

struct TbbMap {
  void Insert(const EntryRef& entry) { map.emplace(entry->key(), entry); }

  bool Has(const Key& key) const {
    decltype(map)::const_accessor found;
    return map.find(found, View(key)) && IsEntryOf(found->second.get(), key);
  }

  tbb::concurrent_hash_map<std::string_view, EntryRef, Hasher> map;
};

struct CuckooMap {
  void Insert(const EntryRef& entry) { map.insert(entry->key(), entry); }

  bool HasAll(std::span<const Key, kBatch> keys) const {
    return std::ranges::all_of(keys, [&](const Key& key) {
      bool right = false;
      map.find_fn(View(key), [&](const EntryRef& entry) { right = IsEntryOf(entry.get(), key); });
      return right;
    });
  }

  libcuckoo::cuckoohash_map<std::string_view, EntryRef, Hasher> map;
};

template <class Map>
void InsertAll(Map& map, std::span<const Key> keys) {
  std::string value(100, 'v');
  for (const Key& key : keys) {
    value.front() = key.back();
    map.Insert(Entry::Make(View(key), value, 1));
  }
}

template <class Map>
const Map& Filled() {
  static const Map* const map = [] {
    auto* filling = new Map;
    InsertAll(*filling, ShuffledKeys(1));
    return filling;
  }();
  return *map;
}

// It starts its own threads, so that making and freeing the map can stay outside the timing.
template <class Map>
void Insert(benchmark::State& state) {
  const std::vector<Key> keys = ShuffledKeys(1);
  const size_t threads = state.range(0);
  const size_t share = kKeys / threads;
  while (state.KeepRunning()) {
    auto map = std::make_unique<Map>();
    std::vector<std::jthread> inserters(threads);
    for (size_t i = 0; i < threads; ++i) {
      inserters[i] =
          std::jthread([&, i] { InsertAll(*map, std::span(keys).subspan(i * share, share)); });
    }
    inserters.clear();
    state.PauseTiming();
    map.reset();
    epoch::Drain();
    state.ResumeTiming();
  }
  state.SetItemsProcessed(state.iterations() * share * threads);
}

template <class Map, bool kBatched>
void Lookup(benchmark::State& state) {
  const Map& map = Filled<Map>();
  const std::vector<Key> keys = ShuffledKeys(2 + state.thread_index());
  for (size_t next = 0; state.KeepRunning(); next = (next + kBatch) % kKeys) {
    const std::span<const Key, kBatch> batch(&keys[next], kBatch);
    bool right = false;
    if constexpr (kBatched) {
      right = map.HasAll(batch);
    } else {
      right = std::ranges::all_of(batch, [&](const Key& key) { return map.Has(key); });
    }
    if (!right) state.SkipWithError("a lookup gave the wrong entry");
  }
  state.SetItemsProcessed(state.iterations() * kBatch);
}

void OwnThreads(benchmark::internal::Benchmark* run) {
  run->ArgName("threads")->DenseRange(1, 2)->Iterations(5)->UseRealTime();
}

void Threads(benchmark::internal::Benchmark* run) { run->ThreadRange(1, 2)->UseRealTime(); }

BENCHMARK(Insert<CtrieMap>)->Name("insert/ctrie")->Apply(OwnThreads);
BENCHMARK(Insert<TbbMap>)->Name("insert/tbb")->Apply(OwnThreads);
BENCHMARK(Lookup<CtrieMap, false>)->Name("lookup/ctrie")->Apply(Threads);
BENCHMARK(Lookup<TbbMap, false>)->Name("lookup/tbb")->Apply(Threads);
BENCHMARK(Lookup<CtrieMap, true>)->Name("batched_lookup/ctrie")->Apply(Threads);
BENCHMARK(Lookup<CuckooMap, true>)->Name("batched_lookup/cuckoo")->Apply(Threads);

}  // namespace
}  // namespace coppice::bench
