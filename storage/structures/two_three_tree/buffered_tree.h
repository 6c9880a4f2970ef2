// A TwoThreeTree whose changes wait in a bounded buffer, until that fills or somebody needs the
// tree. Single writes then cost no more than their share of a sorted batch.
//
// It is for one thread at a time. No stored key may be empty.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/scheduler.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

class BufferedTree {
 public:
  BufferedTree(TwoThreeTree tree, Scheduler& scheduler)
      : tree_(std::move(tree)), scheduler_(scheduler) {}

  void Insert(std::string_view key) { Buffer(key, Action::kInsert); }
  void Erase(std::string_view key) { Buffer(key, Action::kErase); }

  // Erases `before` and inserts `after`. Either may be empty, which stands for no key.
  void Replace(std::string_view before, std::string_view after) {
    if (before == after) return;
    if (!before.empty()) Erase(before);
    if (!after.empty()) Insert(after);
  }

  // Erases the keys that have these ranks in Current().
  void Erase(RankRange ranks) { tree_ = Current().Without(ranks); }

  // Applies the buffered changes, and returns the tree.
  const TwoThreeTree& Current();

 private:
  enum class Action : uint8_t { kErase, kInsert };

  // A buffered change, whose key is in `pending_keys_`.
  struct Pending {
    uint32_t key_offset;
    uint32_t key_size;
    Action action;
  };

  void Buffer(std::string_view key, Action action);

  // Empties `pending_`, and returns its changes in the order in which they came. They point into
  // `keys`, which is what `pending_keys_` held.
  std::vector<TwoThreeTree::Change> TakeChanges(std::string_view keys);

  TwoThreeTree tree_;
  Scheduler& scheduler_;
  std::vector<Pending, heap::Allocator<Pending>> pending_;
  // The keys of `pending_`, one after another.
  std::basic_string<char, std::char_traits<char>, heap::Allocator<char>> pending_keys_;
};

}  // namespace coppice
