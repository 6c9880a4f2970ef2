// Collects changes to a TwoThreeTree in any order, and sorts them into a batch. It is for one
// thread at a time, and holds less than 2 GiB.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "storage/structures/memory/heap.h"
#include "storage/structures/two_three_tree/change.h"

namespace coppice::two_three_tree {

class ChangeBuffer {
 public:
  // It copies the key.
  void Add(const Change& change);

  size_t size() const { return size_; }
  size_t bytes() const { return records_.size(); }

  // Returns the last change of each key, in key order. The keys point into the buffer, to which
  // nothing more may be added.
  std::vector<Change> Sort();

 private:
  // For each change, a word that has the key's size and `present`, and then the key.
  std::basic_string<char, std::char_traits<char>, heap::Allocator<char>> records_;
  size_t size_ = 0;
};

}  // namespace coppice::two_three_tree
