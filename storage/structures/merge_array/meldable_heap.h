// A BlockHeap from which any item can be erased, without a record of where each one is.
//
// Erased items wait in a second heap until they reach the top of both. When they are a few
// hundredths of the rest, one quick pass removes them, so Erase takes amortised O(log n) and no Pop
// has to get past very many. Items that compare equal must be alike, and absl::Hash must know them.
// For one thread at a time.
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
    // It differs from heap to heap, so that those of one queue do not all take their pass at once.
    const size_t items_per_erased = 24 + absl::Hash<const void*>()(this) % 16;
    if (erased_.size() > size() / items_per_erased + kSlack) RemoveErased();
  }

  // In constant time. Leaves `other` empty.
  void Meld(MeldableHeap& other) noexcept {
    items_.Meld(other.items_);
    erased_.Meld(other.erased_);
  }

 private:
  static constexpr size_t kSlack = 256;

  void RemoveErased() {
    absl::flat_hash_map<T, size_t> copies;
    copies.reserve(erased_.size());
    erased_.RemoveIf([&](const T& item) {
      ++copies[item];
      return true;
    });
    items_.RemoveIf([&](const T& item) {
      const auto found = copies.find(item);
      if (found == copies.end() || found->second == 0) return false;
      --found->second;
      return true;
    });
  }

  BlockHeap<T> items_;  // Its top is never erased.
  BlockHeap<T> erased_;
};

}  // namespace coppice
