#include "storage/structures/two_three_tree/two_three_tree.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <set>
#include <string>

#include "storage/structures/two_three_tree/buffered_tree.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

using Keys = std::vector<std::string>;

Keys KeysOf(const TwoThreeTree& tree, RankRange ranks) {
  Keys keys;
  tree.ForEach(ranks, [&](std::string_view key) { keys.emplace_back(key); });
  return keys;
}

void CheckShape(const two_three_tree::Node& node) {
  ASSERT_GT(node.size, 0U);
  if (node.is_leaf()) {
    ASSERT_TRUE(node.size == 1 ||
                node.leaf().payload_bytes() <= two_three_tree::Leaf::kTargetBytes);
    return;
  }
  size_t size = 0;
  for (const two_three_tree::Tree& child : node.branch().children()) {
    ASSERT_EQ(child->height + 1, node.height);
    CheckShape(*child);
    size += child->size;
  }
  ASSERT_EQ(node.size, size);
  ASSERT_EQ(node.first_key(), node.branch().children()[0]->first_key());
}

void Check(const TwoThreeTree& tree, const std::set<std::string>& model) {
  ASSERT_EQ(KeysOf(tree, {0, tree.size()}), Keys(model.begin(), model.end()));
  if (tree.root() != nullptr) CheckShape(*tree.root());
}

TwoThreeTree With(const TwoThreeTree& tree, const std::map<std::string, bool>& batch,
                  Scheduler& scheduler) {
  std::vector<TwoThreeTree::Change> changes;
  changes.reserve(batch.size());
  for (const auto& [key, present] : batch) changes.push_back({key, present});
  return tree.With(changes, scheduler);
}

std::string AnyKey(std::mt19937_64& random) {
  const size_t number = random() % 12'000;
  return static_cast<char>(number) + std::to_string(number) +
         std::string(number % 500 == 0 ? 2000 : number % 40, '\0');
}

TEST(TwoThreeTree, EveryVersionAgreesWithItsModel) {
  const LeakCheck leaks;
  ForEachSeed(6, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    Scheduler scheduler(1 + seed % 4);
    std::vector<std::pair<TwoThreeTree, std::set<std::string>>> versions(1);
    for (int round = 0; round < 25; ++round) {
      auto [tree, model] = versions[versions.size() - 1 - random() % std::min(round + 1, 3)];
      if (random() % 5 == 0) {
        const size_t begin = random() % (model.size() + 1);
        const size_t end = begin + random() % (model.size() - begin + 1);
        ASSERT_EQ(KeysOf(tree, {begin, end}),
                  Keys(std::next(model.begin(), begin), std::next(model.begin(), end)));
        tree = tree.Without({begin, end});
        model.erase(std::next(model.begin(), begin), std::next(model.begin(), end));
      } else {
        std::map<std::string, bool> batch;
        const size_t inserts_in_ten = random() % 11;
        for (size_t n = size_t{1} << random() % 14; n > 0; --n) {
          batch[AnyKey(random)] = random() % 10 < inserts_in_ten;
        }
        tree = With(tree, batch, scheduler);
        for (const auto& [key, present] : batch) {
          if (present) {
            model.insert(key);
          } else {
            model.erase(key);
          }
        }
      }
      versions.emplace_back(tree, model);
    }
    for (const auto& [tree, model] : versions) Check(tree, model);
  });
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
}

TEST(BufferedTree, TheLastChangeOfAKeyWins) {
  Scheduler scheduler(2);
  std::mt19937_64 random(1);
  BufferedTree tree({}, scheduler);
  std::set<std::string> model;
  for (int i = 0; i < 60'000; ++i) {
    const std::string key = AnyKey(random);
    if (random() % 2 == 0) {
      tree.Insert(key);
      model.insert(key);
    } else {
      tree.Erase(key);
      model.erase(key);
    }
    if (i % 25'000 == 0) Check(tree.Current(), model);
  }
  Check(tree.Current(), model);
}

}  // namespace
}  // namespace coppice::testing
