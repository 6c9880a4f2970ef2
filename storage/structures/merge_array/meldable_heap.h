// A BlockHeap from which any item can be erased, without a record of where each one is.
//
// An erased item stays in the heap, and a copy of it waits in a second heap until it reaches the
// top of both. When the erased items are a few hundredths of the rest, one quick pass removes them
// all. So Erase takes amortised O(log n), and no Pop has to get past very many.
//
// Items of which neither is less must be equal, and absl::Hash must be able to hash them. It is for
// one thread at a time.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/hash/hash.h>

#include <cstddef>

#include "storage/structures/merge_array/block_heap.h"

namespace coppice {

template <class T>
class MeldableHeap {
 public:
  size_t size() const { return items_.size() - erased_.size(); }
  bool empty() const { return items_.empty(); }

  // The least item. The heap must not be empty.
  const T& Top() const { return items_.Top(); }

  void Push(const T& item) { items_.Push(item); }

  // Removes the least item, and returns it. The heap must not be empty.
  T Pop() {
    const T top = Top();
    items_.Pop();
    while (TopIsErased()) {
      items_.Pop();
      erased_.Pop();
    }
    return top;
  }

  // The item must be in the heap.
  void Erase(const T& item) {
    const bool is_top = !(Top() < item);
    if (is_top) {
      Pop();
      return;
    }

    erased_.Push(item);
    if (erased_.size() > MaxErasedItems()) RemoveErased();
  }

  // Takes all items of `other`, in constant time.
  void Meld(MeldableHeap& other) noexcept {
    items_.Meld(other.items_);
    erased_.Meld(other.erased_);
  }

 private:
  // This many erased items may wait, however small the heap is.
  static constexpr size_t kErasedAllowance = 256;
  // One more may wait for every so many other items. The number differs from heap to heap, so that
  // the heaps of one queue do not all take their pass at once.
  static constexpr size_t kMinItemsPerErased = 24;
  static constexpr size_t kItemsPerErasedSpread = 16;

  size_t MaxErasedItems() const {
    const size_t items_per_erased =
        kMinItemsPerErased + absl::Hash<const void*>()(this) % kItemsPerErasedSpread;
    return size() / items_per_erased + kErasedAllowance;
  }

  bool TopIsErased() const { return !erased_.empty() && !(items_.Top() < erased_.Top()); }

  // Empties `erased_`, and removes one equal item from `items_` for each that it held.
  void RemoveErased() {
    absl::flat_hash_map<T, size_t> times_erased;
    times_erased.reserve(erased_.size());
    erased_.RemoveIf([&](const T& item) {
      ++times_erased[item];
      return true;
    });

    items_.RemoveIf([&](const T& item) {
      const auto found = times_erased.find(item);
      if (found == times_erased.end() || found->second == 0) return false;
      --found->second;
      return true;
    });
  }

  BlockHeap<T> items_;  // Includes the erased items, but never has one at its top.
  BlockHeap<T> erased_;
};

}  // namespace coppice
