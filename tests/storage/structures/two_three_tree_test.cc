#include "storage/structures/two_three_tree/two_three_tree.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>
#include <string>

#include "storage/structures/two_three_tree/buffered_tree.h"
#include "storage/structures/two_three_tree/live_keys.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

using Keys = std::vector<std::string>;

Keys KeysOf(const TwoThreeTree& tree, RankRange ranks) {
  Keys keys;
  tree.VisitKeys(ranks, [&](std::string_view key) { keys.emplace_back(key); });
  return keys;
}

void CheckShape(const two_three_tree::Node& node) {
  ASSERT_GT(node.size, 0U);
  if (node.is_leaf()) {
    ASSERT_LE(node.size, two_three_tree::Leaf::kMaxKeys);
    return;
  }
  size_t size = 0;
  size_t footprint = heap::Footprint(sizeof(two_three_tree::Branch));
  for (const two_three_tree::Tree& child : node.branch().children()) {
    ASSERT_EQ(child->height + 1, node.height);
    CheckShape(*child);
    size += child->size;
    footprint += child->footprint();
  }
  ASSERT_EQ(node.size, size);
  ASSERT_EQ(node.footprint(), footprint);
  ASSERT_EQ(node.first_key(), node.branch().children()[0]->first_key());
}

void Check(const TwoThreeTree& tree, const std::set<std::string>& model) {
  ASSERT_EQ(KeysOf(tree, {0, tree.size()}), Keys(model.begin(), model.end()));
  size_t key_bytes = 0;
  for (const std::string& key : model) key_bytes += key.size();
  ASSERT_EQ(tree.key_bytes(), key_bytes);
  if (tree.root() != nullptr) CheckShape(*tree.root());
}

TwoThreeTree With(TwoThreeTree tree, const std::map<std::string, bool>& batch,
                  Scheduler& scheduler) {
  std::vector<TwoThreeTree::Change> changes;
  changes.reserve(batch.size());
  for (const auto& [key, present] : batch) changes.push_back({key, present});
  tree.Apply(changes, scheduler);
  return tree;
}

// Each kind of key reaches other parts of the leaves' coding and of the buffer's sort.
enum class KeyKind { kZeroPadded, kPrefixes, kNumbered, kPhrased, kLong, kRandom, kMixed };
constexpr size_t kKeyKinds = 7;

std::string KeyOfKind(KeyKind kind, size_t number) {
  const std::string digits = std::to_string(number);
  switch (kind) {
    case KeyKind::kZeroPadded:
      return static_cast<char>(number) + digits +
             std::string(number % 500 == 0 ? 2000 : number % 40, '\0');
    case KeyKind::kPrefixes: {
      std::string key(1, 'p');
      for (; number > 0; number /= 3) key += "\0\x80\xff"[number % 3];
      return key;
    }
    case KeyKind::kNumbered:
      return std::string(16 - digits.size(), '0') + digits;
    case KeyKind::kPhrased:
      return "user:" + std::to_string(number / 2) + ":profile" +
             std::string(number % 14 == 0 ? number % 300 : 0, ':');
    case KeyKind::kLong:
      // The shared bytes and the suffixes lie on both sides of what a short header holds.
      return std::string(120 + number % 11, 'k') + digits + std::string(number % 9 * 32, 'z');
    case KeyKind::kRandom: {
      std::minstd_rand random(number + 1);
      std::string key(1 + number % 24, '\0');
      for (char& byte : key) byte = static_cast<char>(random() >> 8);
      return key;
    }
    case KeyKind::kMixed:
      return KeyOfKind(static_cast<KeyKind>(number % (kKeyKinds - 1)), number / kKeyKinds);
  }
  return {};
}

std::string AnyKey(KeyKind kind, std::mt19937_64& random) {
  return KeyOfKind(kind, random() % 12'000);
}

// Applies the same random batch to both. The tree's nodes are reused if no version shares them.
void ChangeAtRandom(TwoThreeTree& tree, std::set<std::string>& model, KeyKind kind,
                    std::mt19937_64& random, Scheduler& scheduler) {
  std::map<std::string, bool> batch;
  const size_t inserts_in_ten = random() % 11;
  for (size_t n = size_t{1} << random() % 14; n > 0; --n) {
    batch[AnyKey(kind, random)] = random() % 10 < inserts_in_ten;
  }
  if (random() % 4 == 0) batch[""] = random() % 2 == 0;

  tree = With(std::move(tree), batch, scheduler);
  for (const auto& [key, present] : batch) {
    if (present) {
      model.insert(key);
    } else {
      model.erase(key);
    }
  }
}

// Searches for keys that are there, are not, or are near ones that are, singly and as a batch.
void CheckSearches(const TwoThreeTree& tree, const std::set<std::string>& model, KeyKind kind,
                   std::mt19937_64& random, Scheduler& scheduler) {
  Keys sought;
  for (int i = 0; i < 100; ++i) {
    const std::string key = AnyKey(kind, random);
    sought.insert(sought.end(), {key, key, key + '\0', key.substr(0, random() % key.size())});
  }
  std::ranges::sort(sought);

  const Keys keys(model.begin(), model.end());
  const auto positions =
      tree.Search(std::vector<std::string_view>(sought.begin(), sought.end()), scheduler);
  for (size_t i = 0; i < sought.size(); ++i) {
    const size_t rank = std::ranges::lower_bound(keys, sought[i]) - keys.begin();
    for (const TwoThreeTree::Position position : {positions[i], tree.Search(sought[i])}) {
      ASSERT_EQ(position.rank, rank);
      ASSERT_EQ(position.found, model.contains(sought[i]));
    }
  }
}

TEST(TwoThreeTree, EveryVersionAgreesWithItsModel) {
  const LeakCheck leaks;
  ForEachSeed(2 * kKeyKinds, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto kind = static_cast<KeyKind>(seed % kKeyKinds);
    Scheduler scheduler(1 + seed % 4);
    std::vector<std::pair<TwoThreeTree, std::set<std::string>>> versions(1);
    for (int round = 0; round < 16; ++round) {
      auto [tree, model] = versions[versions.size() - 1 - random() % std::min(round + 1, 2)];
      if (random() % 5 == 0) {
        const size_t begin = random() % (model.size() + 1);
        const size_t end = begin + random() % (model.size() - begin + 1);
        const auto first = std::next(model.begin(), begin);
        const auto last = std::next(model.begin(), end);
        ASSERT_EQ(KeysOf(tree, {begin, end}), Keys(first, last));
        Check(tree.Slice({begin, end}), {first, last});
        tree = tree.Without({begin, end});
        model.erase(first, last);
      }
      for (int i = 0; i < 3; ++i) ChangeAtRandom(tree, model, kind, random, scheduler);
      CheckSearches(tree, model, kind, random, scheduler);
      versions.emplace_back(tree, model);
    }
    for (const auto& [tree, model] : versions) Check(tree, model);
  });
}

TEST(TwoThreeTree, WhatKeysHaveInCommonIsStoredOnce) {
  Scheduler scheduler(1);
  std::mt19937_64 random(1);
  const auto bytes_per_key = [&](const auto& make_key) {
    BufferedTree tree({}, scheduler);
    for (int i = 0; i < 50'000; ++i) tree.Insert(make_key(random() % 20'000));
    return tree.Current().footprint() / static_cast<double>(tree.Current().size());
  };
  EXPECT_LT(bytes_per_key([](size_t n) { return KeyOfKind(KeyKind::kNumbered, n); }), 5);
  EXPECT_LT(bytes_per_key([](size_t n) { return "user:" + std::to_string(n) + ":profile"; }), 6.5);
  // As in an index, the keys differ before what they have in common.
  const auto member = [](size_t n) {
    return std::to_string(100'000 + n * 7919 % 900'000) + KeyOfKind(KeyKind::kNumbered, n);
  };
  EXPECT_LT(bytes_per_key(member), 14);
}

TEST(TwoThreeTree, ABatchSearchGivesEachKeysRank) {
  Scheduler scheduler(3);
  std::map<std::string, bool> evens;
  Keys all;
  for (int i = 0; i < 10'000; ++i) {
    all.push_back(std::to_string(100'000 + i));
    if (i % 2 == 0) evens[all.back()] = true;
  }
  const std::vector<std::string_view> keys(all.begin(), all.end());
  EXPECT_FALSE(TwoThreeTree().Search(keys, scheduler).back().found);
  const auto positions = With({}, evens, scheduler).Search(keys, scheduler);
  for (size_t i = 0; i < keys.size(); ++i) {
    ASSERT_EQ(positions[i].rank, (i + 1) / 2);
    ASSERT_EQ(positions[i].found, i % 2 == 0);
  }
}

TEST(TwoThreeTree, MemoryFollowsTheChangeAndNotTheTree) {
  Scheduler scheduler(2);
  std::map<std::string, bool> batch;
  for (int i = 0; i < 50'000; ++i) batch[std::to_string(100'000 + i)] = true;
  const size_t empty = SettledBytes();
  const size_t other_key_bytes = two_three_tree::LiveKeyBytes();
  TwoThreeTree tree = With({}, batch, scheduler);
  const size_t full = SettledBytes();
  {
    const TwoThreeTree next = With(tree, {{"123456x", true}}, scheduler);
    EXPECT_LT(SettledBytes() - full, 3000U);
  }
  for (auto& [key, present] : batch) present = key.ends_with("00");
  tree = With(tree, batch, scheduler);
  EXPECT_EQ(tree.size(), 500U);
  EXPECT_LT(SettledBytes() - empty, (full - empty) / 40);
  EXPECT_EQ(two_three_tree::LiveKeyBytes() - other_key_bytes, tree.key_bytes());
}

TEST(BufferedTree, TheLastChangeOfAKeyWins) {
  const LeakCheck leaks;
  ForEachSeed(kKeyKinds, [](uint64_t seed) {
    Scheduler scheduler(2);
    std::mt19937_64 random(seed);
    BufferedTree tree({}, scheduler);
    std::set<std::string> model;
    for (int i = 0; i < 40'000; ++i) {
      const std::string key = AnyKey(static_cast<KeyKind>(seed % kKeyKinds), random);
      if (random() % 2 == 0) {
        tree.Insert(key);
        model.insert(key);
      } else {
        tree.Erase(key);
        model.erase(key);
      }
      if (i % 15'000 == 0) Check(tree.Current(), model);
    }
    Check(tree.Current(), model);
  });
}

TEST(ChangeBuffer, SortsAsAMapDoes) {
  ForEachSeed(2 * kKeyKinds, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    two_three_tree::ChangeBuffer buffer;
    std::map<std::string, bool> model;
    for (size_t n = 1 + random() % 20'000; n > 0; --n) {
      const std::string key = AnyKey(static_cast<KeyKind>(seed % kKeyKinds), random);
      const bool present = random() % 2 == 0;
      model[key] = present;
      buffer.Add({key, present});
    }

    std::vector<std::pair<std::string, bool>> sorted;
    for (const auto& [key, present] : buffer.Sort()) sorted.emplace_back(key, present);
    ASSERT_EQ(sorted, decltype(sorted)(model.begin(), model.end()));
  });
}

}  // namespace
}  // namespace coppice::testing
