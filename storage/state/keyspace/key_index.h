// The two orders of a keyspace's keys: by their bytes, and by their deadlines. Both are persistent
// 2-3 trees, so a copy takes constant time and any thread may read it.
#pragma once

#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>

#include <cstddef>
#include <string_view>
#include <utility>

#include "storage/base/types.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

// The keys that expire, soonest first. Each member of the tree is a deadline and then the key.
class DeadlineIndex {
 public:
  // The tree's member for a key. To make one for a key of the usual size allocates nothing.
  class Member {
   public:
    // The deadline must not be before 1970.
    Member(Time deadline, std::string_view key);

    // NOLINTNEXTLINE(google-explicit-constructor): it stands for its bytes, as a std::string does.
    operator std::string_view() const { return {bytes_.data(), bytes_.size()}; }

   private:
    static constexpr size_t kInlineBytes = 128;

    absl::InlinedVector<char, kInlineBytes> bytes_;
  };

  DeadlineIndex() = default;
  explicit DeadlineIndex(TwoThreeTree tree) : tree_(std::move(tree)) {}

  const TwoThreeTree& tree() const { return tree_; }

  // The soonest deadline, or kNever if no key expires.
  Time Earliest() const;
  // The number of keys whose deadline is at or before `clock`.
  size_t CountDue(Time clock) const;
  // Visits the `count` keys that expire first, in that order. Each lives only during its call.
  void VisitSoonest(size_t count, absl::FunctionRef<void(std::string_view key)> visit) const;

 private:
  TwoThreeTree tree_;
};

// Returns the ranks in `order` of the keys that are in the range.
RankRange RanksOf(const KeyRange& range, const TwoThreeTree& order);

// A keyspace's keys at one revision. It includes those that have expired but are not swept yet.
struct KeyIndex {
  // Counts the keys in the range that have not expired by `clock`. It takes O(log n) time, plus a
  // step for each expired key of the keyspace if the range has bounds.
  size_t CountLive(const KeyRange& range, Time clock) const;

  TwoThreeTree order;
  DeadlineIndex deadlines;
};

}  // namespace coppice
