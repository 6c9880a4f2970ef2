// A min-heap that melds in constant time, and is as quick as an array heap otherwise: a pairing
// heap (Fredman, Sedgewick, Sleator and Tarjan, 1986) whose nodes are array heaps of bounded size.
//
// Push and Pop take amortised O(log n), and O(1) while items arrive in order. Nothing recurses.
// For one thread at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "storage/structures/memory/heap.h"

namespace coppice {

template <class T>
class BlockHeap {
 public:
  BlockHeap() = default;
  BlockHeap(const BlockHeap&) = delete;
  BlockHeap& operator=(const BlockHeap&) = delete;
  ~BlockHeap() {
    TakeEachBlock([](Block* block) { delete block; });
  }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  const T& Top() const { return (TopIsOpen() ? open_ : root_)->top(); }

  void Push(const T& item) {
    if (open_ != nullptr && open_->size() == kBlockItems) {
      root_ = Link(root_, std::exchange(open_, nullptr));
    }
    if (open_ == nullptr) open_ = new Block;
    open_->Push(item);
    ++size_;
  }

  void Pop() {
    --size_;
    if (TopIsOpen()) return open_->Pop();
    Block* block = root_;
    root_ = Pair(std::exchange(block->child, nullptr));
    block->Pop();
    Adopt(block);
  }

  // Leaves `other` empty.
  void Meld(BlockHeap& other) noexcept {
    root_ = Link(root_, std::exchange(other.root_, nullptr));
    if (other.open_ != nullptr) Adopt(std::exchange(other.open_, nullptr));
    size_ += std::exchange(other.size_, 0);
  }

  // Calls `bool remove(const T&)` once for each item, in no useful order. In linear time.
  template <class Predicate>
  void RemoveIf(const Predicate& remove) {
    TakeEachBlock([&](Block* block) {
      size_ -= block->RemoveIf(remove);
      Adopt(block);
    });
  }

 private:
  static constexpr size_t kBlockItems = 1 << 16;
  static constexpr size_t kKeptCapacity = 64;
  static constexpr size_t kArity = 4;

  // A heap that starts at `first`. While it is sorted, a pop only moves that.
  struct Block : heap::Counted {
    size_t size() const { return items.size() - first; }
    const T& top() const { return items[first]; }

    void Push(const T& item) {
      sorted = size() == 0 || (sorted && !(item < items.back()));
      if (items.size() == items.capacity() && first > size()) Trim();
      items.push_back(item);
      if (!sorted) Raise(size() - 1, item);
    }

    void Pop() {
      if (sorted) {
        ++first;
      } else {
        const T last = items.back();
        items.pop_back();
        if (size() > 0) Raise(SinkHole(), last);
      }
      ShrinkIfSparse();
    }

    // Returns how many went.
    template <class Predicate>
    size_t RemoveIf(const Predicate& remove) {
      Trim();
      const size_t removed = std::erase_if(items, remove);
      // Most items are near their place still, so this moves little.
      for (size_t i = 1; !sorted && removed > 0 && i < items.size(); ++i) Raise(i, T(items[i]));
      ShrinkIfSparse();
      return removed;
    }

    void ShrinkIfSparse() {
      if (items.capacity() <= kKeptCapacity || size() > items.capacity() / 8) return;
      Trim();
      items.shrink_to_fit();
    }

    void Trim() { items.erase(items.begin(), items.begin() + std::exchange(first, 0)); }

    // Moves the hole at the top down to a leaf, where the last item mostly belongs.
    size_t SinkHole() {
      T* heap = items.data() + first;
      const size_t count = size();
      size_t hole = 0;
      for (size_t child = 1; child < count; child = kArity * hole + 1) {
        size_t least = child;
        for (size_t i = child + 1; i < std::min(child + kArity, count); ++i) {
          least = heap[i] < heap[least] ? i : least;
        }
        heap[hole] = heap[least];
        hole = least;
      }
      return hole;
    }

    void Raise(size_t hole, const T& item) {
      T* heap = items.data() + first;
      for (; hole > 0 && item < heap[(hole - 1) / kArity]; hole = (hole - 1) / kArity) {
        heap[hole] = heap[(hole - 1) / kArity];
      }
      heap[hole] = item;
    }

    std::vector<T, heap::Allocator<T>> items;
    size_t first = 0;
    bool sorted = true;
    Block* child = nullptr;
    Block* sibling = nullptr;
  };

  // Empties the pairing heap first, so `take` may put a block back.
  template <class Take>
  void TakeEachBlock(const Take& take) {
    Block* block = std::exchange(root_, nullptr);
    if (open_ != nullptr) take(std::exchange(open_, nullptr));
    // Each turn takes a block or rotates one to the right.
    while (block != nullptr) {
      if (Block* child = block->child) {
        block->child = std::exchange(child->sibling, block);
        block = child;
      } else {
        Block* next = std::exchange(block->sibling, nullptr);
        take(std::exchange(block, next));
      }
    }
  }

  bool TopIsOpen() const {
    return root_ == nullptr || (open_ && open_->size() > 0 && open_->top() < root_->top());
  }

  void Adopt(Block* block) {
    if (block->size() == 0) return delete block;
    root_ = Link(root_, block);
  }

  static Block* Link(Block* a, Block* b) {
    if (a == nullptr || b == nullptr) return a != nullptr ? a : b;
    if (b->top() < a->top()) std::swap(a, b);
    b->sibling = std::exchange(a->child, b);
    return a;
  }

  // The two passes: link neighbours, and then the pairs from the last to the first.
  static Block* Pair(Block* siblings) {
    const auto take = [](Block*& list) {
      Block* block = list;
      if (block != nullptr) list = std::exchange(block->sibling, nullptr);
      return block;
    };
    Block* pairs = nullptr;
    while (Block* left = take(siblings)) {
      Block* pair = Link(left, take(siblings));
      pair->sibling = std::exchange(pairs, pair);
    }
    Block* root = nullptr;
    while (Block* pair = take(pairs)) root = Link(root, pair);
    return root;
  }

  Block* open_ = nullptr;  // Takes the pushes, and is not in the pairing heap.
  Block* root_ = nullptr;  // No block under it is empty.
  size_t size_ = 0;
};

}  // namespace coppice
