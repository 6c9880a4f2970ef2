// Writes that change the Ctrie's nodes in place, against a map and beside readers.
#include <array>
#include <memory>
#include <random>
#include <thread>
#include <vector>

#include "tests/storage/structures/test_trie.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

using Changes = std::map<std::string, Value>;

// Writes as a keyspace does, and returns what the keys had.
template <class Trie>
Changes WriteAlone(Trie& trie, const Changes& changes) {
  std::vector<Ref<TestLeaf>> leaves;
  std::vector<ctrie::Write<TestLeaf>> writes;
  for (const auto& [key, value] : changes) {
    leaves.push_back(Ref<TestLeaf>::Adopt(value ? new TestLeaf(key, *value) : nullptr));
    writes.push_back({.key = Trie::Hash(key), .leaf = leaves.back().get()});
  }

  const epoch::Guard guard;
  std::array<const TestLeaf*, ctrie::kLookupGroup> replaced;
  trie.TryOverwrite(writes, replaced.data(), guard);

  Changes before;
  for (size_t i = 0; i < writes.size(); ++i) {
    const auto& [key, leaf] = writes[i];
    if (replaced[i] == nullptr) {
      replaced[i] = leaf != nullptr ? trie.Insert(key, *leaf, guard, OtherWriters::kNone)
                                    : trie.Remove(key, guard, OtherWriters::kNone);
    }
    before[std::string(key.bytes)] = ValueOf(replaced[i]);
  }
  return before;
}

// Short strings of few digits, so that DigitHash gives shared paths and collisions.
std::string AnyDigits(std::mt19937_64& random) {
  std::string key(1 + random() % 4, '0');
  for (char& digit : key) digit = static_cast<char>('0' + random() % 3);
  return key;
}

template <class Trie>
class CtrieSoleWriterTest : public ::testing::Test {
  LeakCheck leaks_;
};

TYPED_TEST_SUITE(CtrieSoleWriterTest, TriesWithEachHash);

TYPED_TEST(CtrieSoleWriterTest, LeavesSnapshotsAndForksAlone) {
  std::mt19937_64 random(1);
  std::vector<std::pair<std::unique_ptr<TypeParam>, TrieModel>> forks;
  std::vector<std::pair<CtrieSnapshot<TestLeaf>, TrieModel>> snapshots;
  forks.emplace_back(std::make_unique<TypeParam>(), TrieModel());

  for (int step = 0; step < 3000; ++step) {
    auto& [trie, model] = forks[random() % forks.size()];
    Changes changes;
    for (size_t left = random() % 40; left > 0; --left) {
      changes[AnyDigits(random)] = random() % 5 == 0 ? std::nullopt : Value(step);
    }
    Changes expected;
    for (const auto& [key, value] : changes) expected[key] = Exchange(model, key, value);
    ASSERT_EQ(WriteAlone(*trie, changes), expected) << "step " << step;

    const size_t dice = random() % 100;
    if (dice < 20) {
      snapshots.emplace_back(trie->TakeSnapshot(), model);
    } else if (dice < 35 && !snapshots.empty()) {
      const auto dropped = snapshots.begin() + random() % snapshots.size();
      ASSERT_EQ(ContentsOf(dropped->first), dropped->second) << "step " << step;
      snapshots.erase(dropped);
    } else if (dice == 99) {
      auto fork = std::make_unique<TypeParam>(trie->TakeSnapshot());
      forks.emplace_back(std::move(fork), TrieModel(model));
    }
  }
  for (const auto& [snapshot, model] : snapshots) EXPECT_EQ(ContentsOf(snapshot), model);
  for (const auto& [trie, model] : forks) EXPECT_EQ(trie->Contents(), model);
}

// The writer gives the keys "00" and "01" ever larger values, and adds and removes their
// neighbours. A reader must see a value that the key had at some moment of its lookup.
template <class Trie>
struct RisingValues {
  RisingValues() { WriteAlone(trie, {{"00", 0}, {"01", 0}}); }

  void Write(uint64_t seed, int rounds) {
    std::mt19937_64 random(seed);
    for (int round = 1; round <= rounds; ++round) {
      const Value neighbour = random() % 2 == 0 ? Value(round) : std::nullopt;
      const std::string neighbour_key = std::array{"02", "001", "011"}[random() % 3];
      begun.store(round);
      WriteAlone(trie, {{"00", round}, {"01", round}, {neighbour_key, neighbour}});
      finished.store(round);
      if (random() % 3 == 0) trie.TakeSnapshot();
      if (random() % 8 == 0) epoch::Collect(/*max_objects=*/100);
    }
  }

  void ReadOnce() {
    const std::array keys = {Trie::Hash("00"), Trie::Hash("01")};
    std::array<const TestLeaf*, 3> found;
    const epoch::Guard guard;
    const int at_least = finished.load();
    trie.FindMany(keys, std::span(found).first(keys.size()), guard);
    found.back() = trie.Find(keys.front(), guard);
    const int at_most = begun.load();
    for (const TestLeaf* leaf : found) {
      ASSERT_NE(leaf, nullptr);
      ASSERT_GE(leaf->value, at_least);
      ASSERT_LE(leaf->value, at_most);
    }
  }

  Trie trie;
  std::atomic<int> begun{0};
  std::atomic<int> finished{0};
};

TYPED_TEST(CtrieSoleWriterTest, ReadersSeeCurrentValuesUnderSeededSchedules) {
  ForEachSeed(/*count=*/200, [](uint64_t seed) {
    RisingValues<TypeParam> values;
    Interleaving threads;
    threads.Spawn([&] { values.Write(seed, /*rounds=*/6); });
    threads.Spawn([&] {
      for (int i = 0; i < 8; ++i) values.ReadOnce();
    });
    threads.RunSeeded(seed);
  });
}

TYPED_TEST(CtrieSoleWriterTest, ReadersSeeCurrentValuesWithThreadsRunningFreely) {
  constexpr int kRounds = 20'000;
  RisingValues<TypeParam> values;
  const std::jthread writer([&] { values.Write(/*seed=*/1, kRounds); });
  while (values.finished.load() < kRounds && !this->HasFailure()) values.ReadOnce();
}

}  // namespace
}  // namespace coppice::testing
