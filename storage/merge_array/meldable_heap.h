// A BlockHeap from which any item can be erased, without a record of where each one is.
//
// Erased items wait in a second heap until they reach the top of both. When they outnumber the
// rest, the heap is rebuilt, so Erase takes amortised O(log n) and memory stays in proportion.
// Items that compare equal must be alike. For one thread at a time.
#pragma once

#include <cstddef>

#include "storage/merge_array/block_heap.h"

namespace coppice {

template <class T>
class MeldableHeap {
 public:
  size_t size() const { return items_.size() - erased_.size(); }
  bool empty() const { return items_.empty(); }
  const T& Top() const { return items_.Top(); }

  void Push(const T& item) { items_.Push(item); }

  T Pop() {
    const T top = Top();
    items_.Pop();
    for (; !erased_.empty() && !(items_.Top() < erased_.Top()); erased_.Pop()) items_.Pop();
    return top;
  }

  // The item must be there.
  void Erase(const T& item) {
    if (!(Top() < item)) return static_cast<void>(Pop());
    erased_.Push(item);
    if (erased_.size() <= size() + kSlack) return;
    BlockHeap<T> kept;
    while (!empty()) kept.Push(Pop());
    items_.Meld(kept);
  }

  // In constant time. Leaves `other` empty.
  void Meld(MeldableHeap& other) noexcept {
    items_.Meld(other.items_);
    erased_.Meld(other.erased_);
  }

 private:
  static constexpr size_t kSlack = 256;

  BlockHeap<T> items_;  // Its top is never erased.
  BlockHeap<T> erased_;
};

}  // namespace coppice
