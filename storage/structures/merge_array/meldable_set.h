// An ordered set that melds in constant time, and in which no single step takes long.
//
// A MeldableHeap erases lazily, so one Erase in a million can take as long as all the others. Here
// each item lives in a B-tree, its part, which the caller keeps and names at each change. Melding
// leaves the parts as they are: only their least items are in a heap. For one thread at a time.
#pragma once

#include <absl/container/btree_set.h>

#include <cstddef>
#include <functional>
#include <utility>

#include "storage/structures/memory/heap.h"
#include "storage/structures/merge_array/meldable_heap.h"

namespace coppice {

template <class T>
class MeldableSet {
 public:
  // All its items are in one MeldableSet.
  using Part = absl::btree_set<T, std::less<>, heap::Allocator<T>>;

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  const T& Least() const { return least_of_parts_.Top(); }

  // The item must not be there.
  void Insert(Part& part, const T& item) {
    ++size_;
    if (!part.empty() && *part.begin() < item) {
      part.insert(part.end(), item);
      return;
    }
    if (!part.empty()) least_of_parts_.Erase(*part.begin());
    part.insert(part.begin(), item);
    least_of_parts_.Push(item);
  }

  // The item must be in that part.
  void Erase(Part& part, const T& item) {
    --size_;
    if (*part.begin() < item) {
      part.erase(item);
      return;
    }
    part.erase(part.begin());
    least_of_parts_.Erase(item);
    if (!part.empty()) least_of_parts_.Push(*part.begin());
  }

  // Leaves `other` empty.
  void Meld(MeldableSet& other) noexcept {
    least_of_parts_.Meld(other.least_of_parts_);
    size_ += std::exchange(other.size_, 0);
  }

 private:
  MeldableHeap<T> least_of_parts_;
  size_t size_ = 0;
};

}  // namespace coppice
