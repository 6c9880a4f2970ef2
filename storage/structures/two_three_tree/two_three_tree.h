// A persistent, ordered set of byte strings that is searched and changed in sorted batches: the
// batch-parallel 2-3 tree of Lim's "Optimal Multithreaded Batch-Parallel 2-3 Trees".
//
// A batch of b keys against n takes O(b log(n/b + 1) + b) work, as in the paper. It departs from
// the paper by using joins in place of pipelining: each worker changes subtrees of its own, and a
// branch whose children have grown or shrunk is replaced by their join. Leaves hold many keys, with
// what neighbours have in common left out (front_coding.h). Each node knows its size, so a key can
// be addressed by its *rank*, which is how many keys are less.
//
// A tree is a value: a copy costs one reference count, and no change to one tree shows in another.
// A change copies the shared nodes on its paths, and reuses the others. Any threads may call the
// const methods of one tree at once. Nodes are freed by reference count: short subtrees at once,
// and tall ones later, through epoch::Defer.
//
// Invariants:
// 1. A branch has two or three children, all of one height.
// 2. No leaf is empty, and the keys ascend strictly from left to right.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/scheduler.h"
#include "storage/structures/two_three_tree/change.h"
#include "storage/structures/two_three_tree/key_copies.h"
#include "storage/structures/two_three_tree/nodes.h"

namespace coppice {

// The keys with ranks from `begin` up to, but not including, `end`.
struct RankRange {
  size_t begin = 0;
  size_t end = 0;

  size_t size() const { return end - begin; }
};

class TwoThreeTree {
 public:
  using Change = two_three_tree::Change;

  // Where a key is, or would be.
  struct Position {
    size_t rank = 0;  // How many keys are less.
    bool found = false;
  };

  TwoThreeTree() = default;
  explicit TwoThreeTree(two_three_tree::Tree root) : root_(std::move(root)) {}

  // `keys` must be sorted and distinct. It takes linear time.
  static TwoThreeTree OfSorted(std::span<const std::string_view> keys) {
    return TwoThreeTree(two_three_tree::Build(keys));
  }

  // Every key of `left` must be less than every key of `right`. It takes O(log n).
  static TwoThreeTree Concatenate(const TwoThreeTree& left, const TwoThreeTree& right) {
    return TwoThreeTree(two_three_tree::Join(left.root_, right.root_));
  }

  // Each of these costs as much as one parallel batch with the keys of the smaller tree.
  static TwoThreeTree Union(const TwoThreeTree& a, const TwoThreeTree& b, Scheduler& scheduler);
  static TwoThreeTree Intersection(const TwoThreeTree& a, const TwoThreeTree& b,
                                   Scheduler& scheduler);
  static TwoThreeTree Difference(const TwoThreeTree& a, const TwoThreeTree& b,
                                 Scheduler& scheduler);

  size_t size() const { return root_ ? root_->size : 0; }

  // The sum of the sizes of its keys, which may be far more than its footprint.
  size_t key_bytes() const { return root_ ? root_->key_bytes : 0; }

  // The bytes of memory that its nodes take, whether or not other trees share them.
  size_t footprint() const { return root_ ? root_->footprint() : 0; }

  Position Search(std::string_view key) const;

  // Returns the position of each of `keys`, which must be sorted.
  std::vector<Position> Search(std::span<const std::string_view> keys, Scheduler& scheduler) const;

  // The changes must be sorted by key, with no key twice. After an exception, the tree can only be
  // destroyed or assigned to.
  void Apply(std::span<const Change> changes, Scheduler& scheduler);

  // These return only the keys with those ranks, and all but those keys. Each takes O(log n),
  // however many keys stay or go.
  [[nodiscard]] TwoThreeTree Slice(RankRange ranks) const;
  [[nodiscard]] TwoThreeTree Without(RankRange ranks) const;

  // Visits keys in ascending order, in O(log n) plus their number. Each is decoded for its call and
  // lives no longer, so a caller that needs it afterwards must copy it, as KeyCopies does.
  void VisitKeys(RankRange ranks, absl::FunctionRef<void(std::string_view)> visit) const;

  // Null if the tree is empty. For the set operations, and for tests of the invariants.
  const two_three_tree::Node* root() const { return root_.get(); }

 private:
  two_three_tree::Tree root_;
};

}  // namespace coppice
