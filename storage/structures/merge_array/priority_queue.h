// A concurrent priority queue that merges in constant time: a MergeArray of meldable heaps.
//
// Any threads may call anything at once, with MergeArray's guarantees: Push and Merge are lock-free
// with no more threads than lanes, and the rest deadlock-free.
//
// Where it departs from the paper, which merge_array.h names:
// - The paper's removal takes the top of one random lane. Its rank error, the number of lesser
//   items that it passes over, then grows without bound as removals go on. kRelaxed takes the
//   lesser top of two lanes, which keeps the mean error below the number of lanes.
// - The paper's removal may miss items. Here, no result means that the queue was empty.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "storage/structures/merge_array/meldable_heap.h"
#include "storage/structures/merge_array/merge_array.h"

namespace coppice {

enum class Order {
  kStrict,   // A pop takes the least item. It locks all lanes.
  kRelaxed,  // A pop takes one of the least items. It locks two lanes, unless both are empty.
};

template <class T, size_t kWidth>
class MergeablePriorityQueue {
 public:
  // Returns the lane that the item went to, which Erase needs.
  size_t Push(const T& item) {
    size_t chosen = 0;
    lanes_.ApplyUntil([&](Heap& heap, size_t lane) {
      heap.Push(item);
      chosen = lane;
      return true;
    });
    return chosen;
  }

  // Returns nothing if the queue is empty.
  std::optional<T> Pop(Order order) {
    std::optional<T> item;
    const auto pop_least = [&](Heaps heaps) {
      if (Heap* heap = HeapWithLeastTop(heaps)) item = heap->Pop();
    };
    if (order == Order::kRelaxed) lanes_.ApplyToTwo(pop_least);
    if (!item) lanes_.ApplyToAll(pop_least);
    return item;
  }

  // Pops `count` items, or fewer if the queue runs empty. In strict order, it takes the locks only
  // once for all of them.
  std::vector<T> PopMany(Order order, size_t count) {
    std::vector<T> items;
    items.reserve(count);
    const auto try_pop_least = [&](Heaps heaps) {
      Heap* heap = HeapWithLeastTop(heaps);
      if (heap == nullptr) return false;
      items.push_back(heap->Pop());
      return true;
    };

    if (order == Order::kRelaxed) {
      bool popped = true;
      while (popped && items.size() < count) {
        lanes_.ApplyToTwo([&](Heaps heaps) { popped = try_pop_least(heaps); });
      }
    }
    if (items.size() == count) return items;

    // The order is strict, or two lanes were both empty and the others may not be.
    lanes_.ApplyToAll([&](Heaps heaps) {
      bool popped = true;
      while (popped && items.size() < count) popped = try_pop_least(heaps);
    });
    return items;
  }

  // The item must be in that lane.
  void Erase(const T& item, size_t lane) {
    lanes_.ApplyAt(lane, [&](Heap& heap) { heap.Erase(item); });
  }

  // Returns up to `count` of the least items, in order. They stay in the queue, and in their lanes.
  std::vector<T> Least(size_t count) {
    std::vector<T> items;
    std::vector<Heap*> origins;
    lanes_.ApplyToAll([&](Heaps heaps) {
      // A heap shows only its top, so the items are popped and then put back.
      while (items.size() < count) {
        Heap* heap = HeapWithLeastTop(heaps);
        if (heap == nullptr) break;
        items.push_back(heap->Pop());
        origins.push_back(heap);
      }
      for (size_t i = 0; i < items.size(); ++i) origins[i]->Push(items[i]);
    });
    return items;
  }

  // Makes both objects stand for one queue, with all their items. Returns false if they did before.
  bool Merge(MergeablePriorityQueue& other) { return lanes_.Merge(other.lanes_); }

 private:
  using Heap = MeldableHeap<T>;
  using Heaps = std::span<Heap* const>;

  // Returns null if all the heaps are empty.
  static Heap* HeapWithLeastTop(Heaps heaps) {
    Heap* best = nullptr;
    for (Heap* heap : heaps) {
      if (heap->empty()) continue;
      if (best == nullptr || heap->Top() < best->Top()) best = heap;
    }
    return best;
  }

  MergeArray<Heap, kWidth> lanes_;
};

}  // namespace coppice
