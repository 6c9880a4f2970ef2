// The Ctrie against a map: alone, under seeded schedules, and with threads running freely.
#include <algorithm>
#include <deque>
#include <memory>
#include <random>
#include <thread>
#include <vector>

#include "storage/structures/ctrie/diff.h"
#include "tests/storage/structures/test_trie.h"
#include "tests/support/history.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

template <class Trie>
class CtrieTest : public ::testing::Test {
  LeakCheck leaks_;
};

TYPED_TEST_SUITE(CtrieTest, TriesWithEachHash);

template <class Trie>
std::vector<Value> GetMany(const Trie& trie, const std::vector<std::string>& names) {
  std::vector<HashedKey> keys(names.size());
  std::ranges::transform(names, keys.begin(), Trie::Hash);
  std::vector<const TestLeaf*> found(keys.size());
  const epoch::Guard guard;
  trie.FindMany(keys, found, guard);
  std::vector<Value> values(keys.size());
  std::ranges::transform(found, values.begin(), ValueOf);
  return values;
}

template <class Trie>
using ForksWithModels = std::vector<std::pair<std::unique_ptr<Trie>, TrieModel>>;
using SnapshotsWithModels = std::vector<std::pair<CtrieSnapshot<TestLeaf>, TrieModel>>;

// Picks a fork, and writes to it, takes a snapshot of it or forks it again.
template <class Trie>
void ActOnAnyFork(ForksWithModels<Trie>& forks, SnapshotsWithModels& snapshots,
                  const std::vector<std::string>& keys, std::mt19937_64& random, int step) {
  auto& [trie, model] = forks[random() % forks.size()];
  const std::string& key = keys[random() % keys.size()];
  const Value value = random() % 3 == 0 ? std::nullopt : Value(step);
  const size_t dice = random() % 200;
  if (dice < 150) {
    ASSERT_EQ(trie->Set(key, value), Exchange(model, key, value));
  } else if (dice < 190) {
    const Value expected = random() % 2 == 0 ? ValueIn(model, key) : std::nullopt;
    const bool matches = expected == ValueIn(model, key);
    ASSERT_EQ(trie->SetIf(key, expected, value), matches);
    if (matches) Exchange(model, key, value);
  } else if (dice < 199) {
    snapshots.emplace_back(trie->TakeSnapshot(), model);
  } else {
    auto fork = std::make_unique<Trie>(trie->TakeSnapshot());
    forks.emplace_back(std::move(fork), TrieModel(model));
  }
}

// The diff from each snapshot to the next must turn the model of the one into that of the other.
template <class Trie>
void CheckDiffsOfNeighbours(const SnapshotsWithModels& snapshots) {
  for (size_t i = 1; i < snapshots.size(); ++i) {
    TrieModel patched = snapshots[i - 1].second;
    CtrieDiff<TestLeaf, Trie::Hash> diff(snapshots[i - 1].first, snapshots[i].first);
    while (const auto change = diff.Next()) {
      ASSERT_NE(change->before, change->after);
      const std::string& key = (change->after ? change->after : change->before)->name;
      ASSERT_EQ(Exchange(patched, key, ValueOf(change->after)), ValueOf(change->before));
    }
    ASSERT_EQ(patched, snapshots[i].second);
  }
}

// So must the diffs of all the parts, however many there are. Each has only its own keys.
template <class Trie>
void CheckDiffsOfParts(const SnapshotsWithModels& snapshots) {
  using Diff = CtrieDiff<TestLeaf, Trie::Hash>;
  for (size_t i = 1; i < snapshots.size(); ++i) {
    TrieModel patched = snapshots[i - 1].second;
    const int bits = static_cast<int>(i % 9);
    for (uint64_t number = 0; number < uint64_t{1} << bits; ++number) {
      const auto [removed, added] =
          Diff::OfPart(snapshots[i - 1].first, snapshots[i].first, {bits, number});
      for (const TestLeaf* leaf : removed) {
        ASSERT_EQ(Exchange(patched, leaf->name, std::nullopt), ValueOf(leaf));
      }
      for (const TestLeaf* leaf : added) {
        ASSERT_EQ(Trie::Hash(leaf->name).hash % (uint64_t{1} << bits), number);
        ASSERT_EQ(Exchange(patched, leaf->name, ValueOf(leaf)), std::nullopt);
      }
    }
    ASSERT_EQ(patched, snapshots[i].second);
  }
}

TYPED_TEST(CtrieTest, ForksAndSnapshotsAgreeWithTheirModels) {
  ForEachSeed(8, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<std::string> keys(150);
    for (size_t i = 0; i < keys.size(); ++i) keys[i] = std::to_string(i * 10 / 7);
    ForksWithModels<TypeParam> forks;
    SnapshotsWithModels snapshots;
    forks.emplace_back(std::make_unique<TypeParam>(), TrieModel());

    for (int step = 0; step < 3000; ++step) {
      ASSERT_NO_FATAL_FAILURE(ActOnAnyFork(forks, snapshots, keys, random, step));
    }

    for (auto& [trie, model] : forks) {
      const std::vector<Value> values = GetMany(*trie, keys);
      for (size_t i = 0; i < keys.size(); ++i) {
        ASSERT_EQ(values[i], ValueIn(model, keys[i]));
        ASSERT_EQ(trie->Get(keys[i]), values[i]);
      }
    }
    forks.clear();
    epoch::Drain();
    for (const auto& [snapshot, model] : snapshots) ASSERT_EQ(ContentsOf(snapshot), model);
    CheckDiffsOfNeighbours<TypeParam>(snapshots);
    CheckDiffsOfParts<TypeParam>(snapshots);
  });
}

// One random call, whose answer goes into the history.
template <class Trie>
void CallAtRandom(Trie& trie, History<TrieModel>& history, std::mt19937_64& random, int unique) {
  static const std::vector<std::string> keys{"00", "01", "10", "11", "111", "112", "1120"};
  const std::string& key = keys[random() % keys.size()];
  const Value value = random() % 5 < 2 ? std::nullopt : Value(unique);
  const size_t dice = random() % 10;
  const uint64_t began = history.Begin();
  if (dice < 5) {
    history.End(began, [=, before = trie.Set(key, value)](TrieModel& model) {
      return Exchange(model, key, value) == before;
    });
  } else if (dice < 6) {
    history.End(began, [=, set = trie.SetIf(key, std::nullopt, unique)](TrieModel& model) {
      return model.emplace(key, unique).second == set;
    });
  } else if (dice < 8) {
    const Value seen = dice == 6 ? trie.Get(key) : GetMany(trie, {key, "01"})[0];
    history.End(began, [=](TrieModel& model) { return ValueIn(model, key) == seen; });
  } else {
    const CtrieSnapshot<TestLeaf> snapshot = trie.TakeSnapshot();
    const auto seen = std::make_shared<TrieModel>();
    history.End(began, [seen](TrieModel& model) { return model == *seen; });
    *seen = ContentsOf(snapshot);

    Trie fork(snapshot);
    TrieModel forked = *seen;
    EXPECT_EQ(fork.Set(key, value), Exchange(forked, key, value));
    EXPECT_EQ(fork.Contents(), forked);
    EXPECT_EQ(ContentsOf(snapshot), *seen) << "the snapshot changed";
  }
}

TYPED_TEST(CtrieTest, EverySeededScheduleIsLinearizable) {
  ForEachSeed(300, [](uint64_t seed) {
    const TrieModel initial{{"00", -1}, {"01", -2}, {"111", -3}, {"112", -4}};
    TypeParam trie;
    for (const auto& [key, value] : initial) trie.Set(key, value);
    History<TrieModel> history;
    Interleaving threads;
    for (int thread = 0; thread < 3; ++thread) {
      threads.Spawn([&, thread] {
        std::mt19937_64 random(seed * 3 + thread);
        for (int call = 0; call < 6; ++call) {
          CallAtRandom(trie, history, random, thread * 100 + call);
          // Frees as early as possible, so that AddressSanitizer sees a free that is too early.
          epoch::Collect(SIZE_MAX);
        }
      });
    }
    threads.RunSeeded(seed);
    const uint64_t began = history.Begin();
    history.End(began, [last = trie.Contents()](TrieModel& model) { return model == last; });
    EXPECT_TRUE(history.IsLinearizable(initial));
  });
}

// Each writer owns some keys and sets them to rising numbers in a fixed round, so in any snapshot
// its keys differ by less than a round.
TYPED_TEST(CtrieTest, FreeRunningWritersAndSnapshotsAgree) {
  constexpr int kWriters = 3;
  constexpr int kKeysEach = 16;
  constexpr int kWrites = 16'000;
  const auto key_of = [](int writer, int n) {
    return std::to_string(n % kKeysEach * kWriters + writer);
  };
  TypeParam trie;
  std::atomic<int> writing = kWriters;
  std::vector<std::jthread> writers(kWriters);
  for (int writer = 0; writer < kWriters; ++writer) {
    writers[writer] = std::jthread([&, writer] {
      const std::string scratch = "9" + std::to_string(writer) + "9";
      for (int n = 0; n < kWrites; ++n) {
        EXPECT_EQ(trie.Set(key_of(writer, n), n), n < kKeysEach ? Value() : n - kKeysEach);
        EXPECT_EQ(trie.Set(scratch, n % 2 == 0 ? Value(n) : Value()).has_value(), n % 2 == 1);
      }
      --writing;
    });
  }
  while (writing > 0) {
    const TrieModel seen = trie.Contents();
    for (int writer = 0; writer < kWriters; ++writer) {
      int latest = -1;
      for (int n = 0; n < kKeysEach; ++n) {
        latest = std::max(latest, ValueIn(seen, key_of(writer, n)).value_or(-1));
      }
      for (int n = std::max(0, latest - kKeysEach + 1); n <= latest; ++n) {
        ASSERT_EQ(ValueIn(seen, key_of(writer, n)), n);
      }
    }
  }
}

TYPED_TEST(CtrieTest, RemovingEverythingCompressesToAnEmptyRoot) {
  TypeParam trie;
  const size_t empty = SettledBytes();
  for (int i = 0; i < 500; ++i) trie.Set(std::to_string(i), i);
  EXPECT_EQ(trie.Contents().size(), 500U);
  for (int i = 0; i < 500; ++i) trie.Set(std::to_string(i), std::nullopt);
  EXPECT_EQ(SettledBytes(), empty);
}

TEST(Ctrie, MemoryReturnsToTheBaselineAfterThousandsOfSnapshotsAndForks) {
  using Trie = TestTrie<HashKey>;
  constexpr int kKeys = 5000;
  const LeakCheck leaks;
  std::mt19937_64 random(1);
  Trie trie;
  for (int i = 0; i < kKeys; ++i) trie.Set(std::to_string(i), i);
  const size_t baseline = SettledBytes();

  std::vector<CtrieSnapshot<TestLeaf>> snapshots;
  std::vector<std::unique_ptr<Trie>> forks;
  const auto drop_any = [&](auto& list) {
    std::swap(list[random() % list.size()], list.back());
    list.pop_back();
  };
  for (int round = 0; round < 3000; ++round) {
    Trie& source = forks.empty() || random() % 2 == 0 ? trie : *forks[random() % forks.size()];
    snapshots.push_back(source.TakeSnapshot());
    for (int i = 0; i < 5; ++i) {
      const std::string key = std::to_string(random() % kKeys);
      source.Set(key, std::nullopt);
      source.Set(key, round);
    }
    forks.push_back(std::make_unique<Trie>(snapshots[random() % snapshots.size()]));
    if (random() % 2 == 0) drop_any(snapshots);
    if (random() % 2 == 0) drop_any(forks);
  }
  EXPECT_GT(SettledBytes(), 2 * baseline);
  while (!snapshots.empty()) drop_any(snapshots);
  while (!forks.empty()) drop_any(forks);
  EXPECT_EQ(SettledBytes(), baseline);
}

}  // namespace
}  // namespace coppice::testing
