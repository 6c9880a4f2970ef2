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

// A TwoThreeTree whose changes wait in a bounded buffer, until it fills or somebody needs the tree.
// Single writes then get the cost of a sorted batch. No stored key may be empty.
// For one thread at a time.
class BufferedTree {
 public:
  BufferedTree(TwoThreeTree tree, Scheduler& scheduler)
      : tree_(std::move(tree)), scheduler_(scheduler) {}

  void Insert(std::string_view key) { Add(key, true); }
  void Erase(std::string_view key) { Add(key, false); }
  // An empty key is none.
  void Replace(std::string_view before, std::string_view after) {
    if (before == after) return;
    if (!before.empty()) Erase(before);
    if (!after.empty()) Insert(after);
  }
  void Erase(RankRange ranks) { tree_ = Current().Without(ranks); }

  // The tree with every change so far.
  const TwoThreeTree& Current();

 private:
  struct Pending {
    uint32_t offset;
    uint32_t size;
    bool present;
  };

  void Add(std::string_view key, bool present);

  TwoThreeTree tree_;
  Scheduler& scheduler_;
  std::vector<Pending, heap::Allocator<Pending>> pending_;
  std::basic_string<char, std::char_traits<char>, heap::Allocator<char>> pending_keys_;
};

}  // namespace coppice
