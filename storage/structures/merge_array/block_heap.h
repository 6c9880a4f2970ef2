// A min-heap that melds in constant time, and is as quick as an array heap otherwise: a pairing
// heap (Fredman, Sedgewick, Sleator and Tarjan, 1986) whose nodes, the *blocks*, are ArrayHeaps of
// bounded size.
//
// Push and Pop take amortised O(log n), and O(1) while items arrive in order. Nothing recurses.
// It is for one thread at a time.
#pragma once

#include <cstddef>
#include <utility>

#include "storage/structures/memory/heap.h"
#include "storage/structures/merge_array/array_heap.h"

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

  // The least item. The heap must not be empty.
  const T& Top() const {
    const Block* block = TopIsInOpenBlock() ? open_ : root_;
    return block->items.Top();
  }

  void Push(const T& item) {
    if (open_ != nullptr && open_->items.size() == kMaxBlockItems) {
      root_ = Link(root_, open_);
      open_ = nullptr;
    }
    if (open_ == nullptr) open_ = new Block;
    open_->items.Push(item);
    ++size_;
  }

  // Removes the least item. The heap must not be empty.
  void Pop() {
    --size_;
    if (TopIsInOpenBlock()) {
      open_->items.Pop();
      return;
    }

    // The root's top changes, so it leaves the pairing heap and is linked in again.
    Block* block = root_;
    root_ = LinkSiblings(block->first_child);
    block->first_child = nullptr;
    block->items.Pop();
    LinkOrDelete(block);
  }

  // Takes all items of `other`, in constant time.
  void Meld(BlockHeap& other) noexcept {
    root_ = Link(root_, other.root_);
    if (other.open_ != nullptr) LinkOrDelete(other.open_);
    size_ += other.size_;

    other.root_ = nullptr;
    other.open_ = nullptr;
    other.size_ = 0;
  }

  // Calls `bool remove(const T&)` once for each item, in no useful order, and removes those for
  // which it is true. It takes linear time.
  template <class Predicate>
  void RemoveIf(const Predicate& remove) {
    TakeEachBlock([&](Block* block) {
      size_ -= block->items.RemoveIf(remove);
      LinkOrDelete(block);
    });
  }

 private:
  static constexpr size_t kMaxBlockItems = 1 << 16;

  // A node of the pairing heap. No block below it has a lesser top.
  struct Block : heap::Counted {
    ArrayHeap<T> items;
    Block* first_child = nullptr;
    Block* next_sibling = nullptr;
  };

  // Calls `take(Block*)` for each block, with its links cleared. It empties the pairing heap first,
  // so `take` may put a block back.
  template <class Take>
  void TakeEachBlock(const Take& take) {
    Block* remaining = std::exchange(root_, nullptr);
    Block* open = std::exchange(open_, nullptr);
    if (open != nullptr) take(open);

    // `remaining` is a list of siblings. Moving each child in front of its parent flattens the tree
    // into that list, which needs neither recursion nor a stack.
    while (remaining != nullptr) {
      if (remaining->first_child != nullptr) {
        Block* child = PopSibling(remaining->first_child);
        PushSibling(remaining, child);
      } else {
        Block* childless = PopSibling(remaining);
        take(childless);
      }
    }
  }

  bool TopIsInOpenBlock() const {
    if (root_ == nullptr) return true;
    if (open_ == nullptr || open_->items.empty()) return false;
    return open_->items.Top() < root_->items.Top();
  }

  // Adds a block that has no links to the pairing heap, or frees it if it is empty.
  void LinkOrDelete(Block* block) {
    if (block->items.empty()) {
      delete block;
    } else {
      root_ = Link(root_, block);
    }
  }

  // Makes one pairing heap of two, either of which may be null, and returns its root.
  static Block* Link(Block* a, Block* b) {
    if (a == nullptr) return b;
    if (b == nullptr) return a;
    if (b->items.Top() < a->items.Top()) std::swap(a, b);
    PushSibling(a->first_child, b);
    return a;
  }

  // Makes one pairing heap of a list of siblings, in the paper's two passes: it links neighbours,
  // and then links those pairs from the last to the first.
  static Block* LinkSiblings(Block* siblings) {
    Block* pairs = nullptr;
    while (siblings != nullptr) {
      Block* left = PopSibling(siblings);
      Block* right = siblings != nullptr ? PopSibling(siblings) : nullptr;
      PushSibling(pairs, Link(left, right));
    }

    Block* root = nullptr;
    while (pairs != nullptr) {
      Block* pair = PopSibling(pairs);
      root = Link(root, pair);
    }
    return root;
  }

  static void PushSibling(Block*& list, Block* block) {
    block->next_sibling = list;
    list = block;
  }

  // Takes the first block off a list that is not empty.
  static Block* PopSibling(Block*& list) {
    Block* block = list;
    list = block->next_sibling;
    block->next_sibling = nullptr;
    return block;
  }

  Block* open_ = nullptr;  // Takes the pushes, and is not in the pairing heap. It may be empty.
  Block* root_ = nullptr;  // The pairing heap, in which no block is empty.
  size_t size_ = 0;
};

}  // namespace coppice
