#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

// The keys that expire, soonest first. Each member of the tree is a deadline and then the key.
class DeadlineIndex {
 public:
  static std::string Member(Time deadline, std::string_view key);

  DeadlineIndex() = default;
  explicit DeadlineIndex(TwoThreeTree tree) : tree_(std::move(tree)) {}

  const TwoThreeTree& tree() const { return tree_; }
  Time Earliest() const;
  size_t CountDue(Time clock) const;
  void ForEachSoonest(size_t count, absl::FunctionRef<void(std::string_view key)> visit) const;

 private:
  TwoThreeTree tree_;
};

RankRange RanksOf(const KeyRange& range, const TwoThreeTree& order);

// A keyspace's keys at one revision, those that have expired but are not swept yet included.
struct KeyIndex {
  // O(log n), plus the expired keys if the range has bounds.
  size_t CountLive(const KeyRange& range, Time clock) const;

  TwoThreeTree order;
  DeadlineIndex deadlines;
};

}  // namespace coppice
