// A TwoThreeTree whose changes wait in a bounded buffer, until that fills or somebody needs the
// tree. Single writes then cost no more than their share of a sorted batch.
//
// It is for one thread at a time. No stored key may be empty.
#pragma once

#include <string_view>
#include <utility>

#include "scheduler/scheduler.h"
#include "storage/structures/two_three_tree/change_buffer.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

class BufferedTree {
 public:
  BufferedTree(TwoThreeTree tree, Scheduler& scheduler)
      : tree_(std::move(tree)), scheduler_(scheduler) {}

  void Insert(std::string_view key) { Buffer({.key = key, .present = true}); }
  void Erase(std::string_view key) { Buffer({.key = key, .present = false}); }

  // Erases `before` and inserts `after`. Either may be empty, which stands for no key.
  void Replace(std::string_view before, std::string_view after) {
    if (before == after) return;
    if (!before.empty()) Erase(before);
    if (!after.empty()) Insert(after);
  }

  // Erases the keys that have these ranks in Current().
  void Erase(RankRange ranks) { tree_ = Current().Without(ranks); }

  // Applies the buffered changes, and returns the tree. Only a copy of it outlasts later changes.
  const TwoThreeTree& Current();

 private:
  void Buffer(const TwoThreeTree::Change& change);

  TwoThreeTree tree_;
  Scheduler& scheduler_;
  two_three_tree::ChangeBuffer pending_;
};

}  // namespace coppice
