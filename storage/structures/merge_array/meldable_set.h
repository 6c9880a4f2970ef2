// An ordered set that melds in constant time, and in which no single step takes long.
//
// A MeldableHeap erases lazily, so one Erase in a million can take as long as all the others. Here
// each item lives in a B-tree, called its *part*, which the caller owns and passes in with each
// change. Only the least item of each part is in a heap, so melding leaves the parts as they are.
//
// It is for one thread at a time.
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
  // All items of one part must belong to the same MeldableSet.
  using Part = absl::btree_set<T, std::less<>, heap::Allocator<T>>;

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  // The set must not be empty.
  const T& Least() const { return least_of_parts_.Top(); }

  // The item must not be in the set yet.
  void Insert(Part& part, const T& item) {
    ++size_;
    const bool least_stays = !part.empty() && *part.begin() < item;
    if (least_stays) {
      // The hint suits items that come in ascending order.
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
    const bool least_stays = *part.begin() < item;
    if (least_stays) {
      part.erase(item);
      return;
    }

    part.erase(part.begin());
    least_of_parts_.Erase(item);
    if (!part.empty()) least_of_parts_.Push(*part.begin());
  }

  // Takes all items of `other`. Their parts belong to this set from then on.
  void Meld(MeldableSet& other) noexcept {
    least_of_parts_.Meld(other.least_of_parts_);
    size_ += other.size_;
    other.size_ = 0;
  }

 private:
  MeldableHeap<T> least_of_parts_;
  size_t size_ = 0;
};

}  // namespace coppice
