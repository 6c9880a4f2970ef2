// A Ctrie from strings to numbers, with hashes that tests can steer.
#pragma once

#include <gtest/gtest.h>

#include <map>
#include <optional>
#include <string>
#include <utility>

#include "storage/structures/ctrie/ctrie.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::testing {

// Each digit of the key is its slot at one level, and missing digits are 0: "12" and "120" collide.
inline HashedKey DigitHash(std::string_view key) {
  uint64_t hash = 0;
  for (size_t i = 0; i < key.size(); ++i) {
    hash |= static_cast<uint64_t>(key[i] - '0') << (ctrie::kBitsPerLevel * i);
  }
  return {key, hash};
}

inline HashedKey ConstantHash(std::string_view key) { return {key, ~uint64_t{0}}; }

struct TestLeaf : heap::Counted {
  TestLeaf(std::string_view name, int value) : name(name), value(value) {}

  std::string_view key() const { return name; }
  void Retain() const { references.Increment(); }
  void Release() const {
    if (references.Decrement()) delete this;
  }

  std::string name;
  int value;
  RefCount references;
};

using TrieModel = std::map<std::string, int>;
using Value = std::optional<int>;

inline Value ValueOf(const TestLeaf* leaf) { return leaf ? Value(leaf->value) : std::nullopt; }

inline Value ValueIn(const TrieModel& model, const std::string& key) {
  return model.contains(key) ? Value(model.at(key)) : std::nullopt;
}

// Sets or removes a key, and returns what it had.
inline Value Exchange(TrieModel& model, const std::string& key, Value value) {
  const Value before = ValueIn(model, key);
  model.erase(key);
  if (value) model[key] = *value;
  return before;
}

inline TrieModel ContentsOf(const CtrieSnapshot<TestLeaf>& snapshot) {
  TrieModel contents;
  snapshot.ForEach([&](const TestLeaf& leaf) {
    EXPECT_TRUE(contents.emplace(leaf.name, leaf.value).second) << leaf.name << " came twice";
  });
  return contents;
}

template <HashedKey (*kHash)(std::string_view)>
class TestTrie : public Ctrie<TestLeaf, kHash> {
 public:
  using Ctrie<TestLeaf, kHash>::Ctrie;

  static HashedKey Hash(std::string_view key) { return kHash(key); }

  Value Get(std::string_view key) const { return ValueOf(this->Find(kHash(key), epoch::Guard())); }

  // Sets or removes a key, and returns what it had.
  Value Set(std::string_view key, Value value) {
    const epoch::Guard guard;
    if (!value) return ValueOf(this->Remove(kHash(key), guard));
    return ValueOf(this->Insert(kHash(key), *MakeLeaf(key, value), guard));
  }

  // Values must be unique. Returns whether the key had `expected`.
  bool SetIf(std::string_view key, Value expected, Value desired) {
    const epoch::Guard guard;
    const TestLeaf* seen = expected ? this->Find(kHash(key), guard) : nullptr;
    return ValueOf(seen) == expected &&
           this->CompareExchange(kHash(key), seen, MakeLeaf(key, desired).get(), guard) == seen;
  }

  TrieModel Contents() { return ContentsOf(this->TakeSnapshot()); }

 private:
  static Ref<TestLeaf> MakeLeaf(std::string_view key, Value value) {
    return Ref<TestLeaf>::Adopt(value ? new TestLeaf(key, *value) : nullptr);
  }
};

using TriesWithEachHash =
    ::testing::Types<TestTrie<HashKey>, TestTrie<DigitHash>, TestTrie<ConstantHash>>;

}  // namespace coppice::testing
