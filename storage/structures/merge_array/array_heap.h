// A min-heap in one array, in which each item has four children. It is the block of a BlockHeap.
//
// While items arrive in ascending order the array stays sorted, and then Push and Pop take O(1).
// Otherwise they take O(log n). It is for one thread at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "storage/structures/memory/heap.h"

namespace coppice {

template <class T>
class ArrayHeap {
 public:
  size_t size() const { return items_.size() - first_; }
  bool empty() const { return size() == 0; }

  // The least item. The heap must not be empty.
  const T& Top() const { return items_[first_]; }

  void Push(const T& item) {
    sorted_ = empty() || (sorted_ && !(item < items_.back()));

    // If the array is full, but mostly of popped items, it uses their room and does not grow.
    const bool is_full = items_.size() == items_.capacity();
    if (is_full && first_ > size()) DropPoppedItems();

    items_.push_back(item);
    if (!sorted_) SiftUp(size() - 1, item);
  }

  // Removes the least item. The heap must not be empty.
  void Pop() {
    if (sorted_) {
      ++first_;
    } else {
      // The last item mostly belongs near the bottom, so it is quicker to raise it from there than
      // to sink it from the top.
      const T last = items_.back();
      items_.pop_back();
      if (!empty()) {
        const size_t hole = SinkHoleFromTop();
        SiftUp(hole, last);
      }
    }
    ShrinkIfSparse();
  }

  // Removes the items for which `bool remove(const T&)` is true, and returns how many they were.
  template <class Predicate>
  size_t RemoveIf(const Predicate& remove) {
    DropPoppedItems();
    const size_t removed = std::erase_if(items_, remove);

    // Restore the heap's order. Most items are near their place still, so this moves little.
    if (!sorted_ && removed > 0) {
      for (size_t i = 1; i < items_.size(); ++i) {
        const T item = items_[i];
        SiftUp(i, item);
      }
    }

    ShrinkIfSparse();
    return removed;
  }

 private:
  static constexpr size_t kArity = 4;
  // The array shrinks when it has room for kSparseFactor times its items, unless it is small.
  static constexpr size_t kSparseFactor = 8;
  static constexpr size_t kKeptCapacity = 64;

  // All indices below count from the top of the heap, which is at `first_`.
  static size_t ParentOf(size_t index) { return (index - 1) / kArity; }
  static size_t FirstChildOf(size_t index) { return kArity * index + 1; }

  void ShrinkIfSparse() {
    if (items_.capacity() <= kKeptCapacity || size() > items_.capacity() / kSparseFactor) return;
    DropPoppedItems();
    items_.shrink_to_fit();
  }

  void DropPoppedItems() {
    items_.erase(items_.begin(), items_.begin() + first_);
    first_ = 0;
  }

  // Takes the top as a hole, and moves the least child up into it until the hole has no children.
  // Returns where the hole then is.
  size_t SinkHoleFromTop() {
    T* heap = items_.data() + first_;
    const size_t count = size();
    size_t hole = 0;
    while (FirstChildOf(hole) < count) {
      const size_t first_child = FirstChildOf(hole);
      const size_t children_end = std::min(first_child + kArity, count);
      size_t least = first_child;
      for (size_t child = first_child + 1; child < children_end; ++child) {
        least = heap[child] < heap[least] ? child : least;
      }
      heap[hole] = heap[least];
      hole = least;
    }
    return hole;
  }

  // Puts `item`, which must not refer into the array, at `hole` or as far above it as it belongs.
  void SiftUp(size_t hole, const T& item) {
    T* heap = items_.data() + first_;
    while (hole > 0 && item < heap[ParentOf(hole)]) {
      heap[hole] = heap[ParentOf(hole)];
      hole = ParentOf(hole);
    }
    heap[hole] = item;
  }

  std::vector<T, heap::Allocator<T>> items_;
  // The items before this index have been popped. While `sorted_`, a pop only advances this index.
  size_t first_ = 0;
  bool sorted_ = true;
};

}  // namespace coppice
