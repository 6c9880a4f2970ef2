// A persistent, ordered set of byte strings that is searched and changed in sorted batches: the
// batch-parallel 2-3 tree of Lim's "Optimal Multithreaded Batch-Parallel 2-3 Trees".
//
// A batch of b keys against n takes O(b log(n/b + 1) + b) work, as in the paper. It departs from
// the paper by using splits and joins in place of pipelining: each worker slices out the part of
// the tree that its keys fall in, changes that, and the parts are joined in order. Each slice adds
// O(log n). Leaves hold many keys, and each node knows its size, so keys are addressed by rank.
//
// A tree is a value: a change returns a new one that shares what it left alone, and a copy costs
// one reference count. Any threads may read and copy one at once. Nodes are freed by count.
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
  struct Change {
    std::string_view key;
    bool present;  // Insert it if true, delete it if false. Either may already be so.
  };

  struct Position {
    size_t rank = 0;  // How many keys are less.
    bool found = false;
  };

  TwoThreeTree() = default;
  explicit TwoThreeTree(ordered::Tree root) : root_(std::move(root)) {}

  // In linear time, from distinct keys.
  static TwoThreeTree OfSorted(std::span<const std::string_view> keys) {
    return TwoThreeTree(ordered::Build(keys));
  }

  // In O(log n). The keys of `left` must all be less.
  static TwoThreeTree Concatenate(const TwoThreeTree& left, const TwoThreeTree& right) {
    return TwoThreeTree(ordered::Join(left.root_, right.root_));
  }

  // With m keys in the smaller tree, each is a parallel batch of m.
  static TwoThreeTree Union(const TwoThreeTree& a, const TwoThreeTree& b, Scheduler& scheduler);
  static TwoThreeTree Intersection(const TwoThreeTree& a, const TwoThreeTree& b,
                                   Scheduler& scheduler);
  static TwoThreeTree Difference(const TwoThreeTree& a, const TwoThreeTree& b,
                                 Scheduler& scheduler);

  size_t size() const { return root_ ? root_->size : 0; }

  // The memory that its nodes take, whether or not other trees share them.
  size_t footprint() const { return root_ ? root_->footprint() : 0; }

  Position Search(std::string_view key) const;

  // `keys` must be sorted.
  std::vector<Position> Search(std::span<const std::string_view> keys, Scheduler& scheduler) const;

  // `changes` must be sorted by key, with no key twice.
  [[nodiscard]] TwoThreeTree With(std::span<const Change> changes, Scheduler& scheduler) const;

  // O(log n), however many keys stay or go.
  [[nodiscard]] TwoThreeTree Slice(RankRange ranks) const;
  [[nodiscard]] TwoThreeTree Without(RankRange ranks) const;

  // Visits keys in ascending order, in O(log n) plus their number. They live as long as the tree.
  void ForEach(RankRange ranks, absl::FunctionRef<void(std::string_view)> visit) const;

  // Null if empty. For checks of the structure.
  const ordered::Node* root() const { return root_.get(); }

 private:
  ordered::Tree root_;
};

}  // namespace coppice
