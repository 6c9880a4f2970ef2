// A concurrent priority queue that merges in constant time: a MergeArray of meldable heaps.
//
// Any threads may call anything at once, with MergeArray's guarantees: Push and Merge are lock-free
// with no more threads than lanes, and the rest deadlock-free.
//
// The paper's removal takes the top of one random lane. Its rank error then grows without bound as
// removals go on, so kRelaxed takes the lesser of two, which keeps the mean below the width. And
// the paper may miss items, where here no result means that the queue was empty.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "storage/structures/merge_array/meldable_heap.h"
#include "storage/structures/merge_array/merge_array.h"

namespace coppice {

enum class Order { kStrict, kRelaxed };

template <class T, size_t kWidth>
class MergeablePriorityQueue {
 public:
  // Returns the lane that it went to.
  size_t Push(const T& item) {
    size_t chosen = 0;
    lanes_.ApplyUntil([&](Heap& heap, size_t lane) {
      heap.Push(item);
      chosen = lane;
      return true;
    });
    return chosen;
  }

  std::optional<T> Pop(Order order) {
    std::optional<T> item;
    const auto pop_best = [&](Heaps heaps) {
      if (Heap* heap = Best(heaps)) item = heap->Pop();
    };
    if (order == Order::kRelaxed) lanes_.ApplyToTwo(pop_best);
    if (!item) lanes_.ApplyToAll(pop_best);
    return item;
  }

  // Strict pops take the locks once for all of them.
  std::vector<T> PopMany(Order order, size_t count) {
    std::vector<T> items;
    items.reserve(count);
    const auto pop_best = [&](Heaps heaps) {
      Heap* heap = Best(heaps);
      if (heap != nullptr) items.push_back(heap->Pop());
      return heap != nullptr;
    };
    for (bool found = order == Order::kRelaxed; found && items.size() < count;) {
      lanes_.ApplyToTwo([&](Heaps heaps) { found = pop_best(heaps); });
    }
    if (items.size() == count) return items;
    lanes_.ApplyToAll([&](Heaps heaps) {
      while (items.size() < count && pop_best(heaps)) {
      }
    });
    return items;
  }

  // The item must be in that lane.
  void Erase(const T& item, size_t lane) {
    lanes_.ApplyAt(lane, [&](Heap& heap) { heap.Erase(item); });
  }

  // The least items, in order. They stay in their lanes.
  std::vector<T> Least(size_t count) {
    std::vector<T> items;
    std::vector<Heap*> origins;
    lanes_.ApplyToAll([&](Heaps heaps) {
      for (Heap* heap = Best(heaps); heap != nullptr && items.size() < count; heap = Best(heaps)) {
        items.push_back(heap->Pop());
        origins.push_back(heap);
      }
      for (size_t i = 0; i < items.size(); ++i) origins[i]->Push(items[i]);
    });
    return items;
  }

  // From then on both mean one queue. False if they did before.
  bool Merge(MergeablePriorityQueue& other) { return lanes_.Merge(other.lanes_); }

 private:
  using Heap = MeldableHeap<T>;
  using Heaps = std::span<Heap* const>;

  // Null if all are empty.
  static Heap* Best(Heaps heaps) {
    Heap* best = nullptr;
    for (Heap* heap : heaps) {
      if (!heap->empty() && (best == nullptr || heap->Top() < best->Top())) best = heap;
    }
    return best;
  }

  MergeArray<Heap, kWidth> lanes_;
};

}  // namespace coppice
