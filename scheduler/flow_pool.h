// An append-only sequence that readers follow at their own pace: the FlowPool of Prokopec's thesis
// (EPFL 2014, section 4.1), a list of blocks whose slots are filled by compare-and-swap.
//
// Any threads may Append, Read and Await at once. All three are lock-free apart from the allocator,
// and a reader never holds a writer up. Oldest and DropOldest are for one thread at a time.
//
// Where it departs from the paper:
// - The oldest elements can be dropped. A reader that comes to a dropped element is told so, and
//   however far behind it is, it keeps just one block alive.
// - Readers pull. A callback waits in the first free slot and is called once, so the paper's
//   terminals are not carried from slot to slot, and one reader's work is never run twice at a
//   time.
// - It is never sealed.
//
// Invariants:
// 1. A slot is free or awaited, then holds an element, and then is dropped. Slots fill in order.
// 2. A block has its successor before its last slot is filled. That link is cut once all of the
//    block's elements are dropped.
//
// Who frees what: `Reclamation` has a Guard, and a Retire(object, function) that waits for the
// guards that are held. Dropped elements go that way. A block is counted by cursors and by the link
// to it, and that link too is released by Retire.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <tuple>
#include <utility>

#include "scheduler/schedule_point.h"

namespace coppice {

template <class T, class Reclamation, size_t kBlockSlots = 256>
class FlowPool {
  struct Block;
  using Guard = typename Reclamation::Guard;

 public:
  // A place in the sequence. It may outlive the pool, but is of no use then.
  class Cursor {
   public:
    Cursor(const Cursor& other) : Cursor(other.block_, other.index_) {}
    Cursor& operator=(Cursor other) {
      std::swap(block_, other.block_);
      index_ = other.index_;
      return *this;
    }
    ~Cursor() { Release(block_); }

    // How many elements came before it.
    uint64_t position() const { return block_->first_position + index_; }

   private:
    friend class FlowPool;
    Cursor(Block* block, size_t index) : block_(block), index_(index) { ++block->references; }

    std::atomic<uintptr_t>& slot() const { return block_->slots[index_]; }

    Block* block_;
    size_t index_;
  };

  // What a reader finds at a cursor.
  struct Reading {
    const T* element = nullptr;  // Null if there is none yet, or if it was dropped.
    bool dropped = false;
  };

  FlowPool() = default;

  // Callbacks that still wait are not called.
  ~FlowPool() {
    while (Oldest() != nullptr) DropOldest();
    DeleteWaiters(OldestSlot().load());

    Block* block = head_.load();
    while (block != nullptr) {
      Block* next = block->next.load();
      Release(block);
      block = next;
    }
  }

  // Adds the element at the end. The callbacks that await it are then called on this thread.
  void Append(std::unique_ptr<T> element) {
    const uintptr_t waiters = FillFirstFreeSlot(element.release());
    CallAndDeleteWaiters(waiters);
  }

  // The element that it returns is valid until the guard ends.
  static Reading Read(const Cursor& cursor, const Guard&) {
    SchedulePoint("flow_pool.read");
    const uintptr_t word = cursor.slot().load();
    if (IsFree(word)) return {};
    if (word == kDropped) return {.dropped = true};
    return {.element = reinterpret_cast<const T*>(word)};
  }

  // Moves the cursor past an element that was read. Returns false if that element has been dropped
  // since, and the link to its successor is cut.
  [[nodiscard]] static bool Advance(Cursor& cursor, const Guard&) {
    if (cursor.index_ < kLastSlot) {
      ++cursor.index_;
      return true;
    }

    SchedulePoint("flow_pool.advance");
    Block* next = cursor.block_->next.load();
    const bool link_is_cut = next == cursor.block_;
    if (link_is_cut) return false;
    cursor = Cursor(next, 0);
    return true;
  }

  // Calls `callback` once there is something at the cursor: now, or later from Append.
  static void Await(const Cursor& cursor, std::function<void()> callback) {
    std::atomic<uintptr_t>& slot = cursor.slot();
    auto* waiter = new Waiter{std::move(callback), slot.load()};
    const uintptr_t awaited = reinterpret_cast<uintptr_t>(waiter) | kAwaitedTag;
    SchedulePoint("flow_pool.await");
    while (IsFree(waiter->next)) {
      // A failed swap puts the slot's new word in `waiter->next`.
      if (slot.compare_exchange_weak(waiter->next, awaited)) return;
    }

    // The slot has been filled, so there is nothing to wait for.
    const std::unique_ptr<Waiter> unlisted(waiter);
    unlisted->callback();
  }

  // Returns a cursor at or before the oldest element that is kept.
  Cursor Begin() const {
    const Guard guard;
    Cursor cursor(head_.load(), 0);
    while (cursor.index_ < kLastSlot && Read(cursor, guard).dropped) ++cursor.index_;
    return cursor;
  }

  // Returns a cursor at the place of the next element to be appended.
  Cursor End() {
    const Guard guard;
    const auto [block, index] = FindFirstFreeSlot();
    return Cursor(block, index);
  }

  // Returns the oldest element that is kept, or null if there is none.
  const T* Oldest() const {
    const uintptr_t word = OldestSlot().load();
    return IsFree(word) ? nullptr : reinterpret_cast<const T*>(word);
  }

  // Oldest() must not be null.
  void DropOldest() {
    Block* block = head_.load();
    const uintptr_t word = block->slots[head_index_.load()].exchange(kDropped);
    Reclamation::Retire(reinterpret_cast<const T*>(word),
                        [](void* garbage) { delete static_cast<T*>(garbage); });

    const size_t dropped_slots = head_index_.fetch_add(1) + 1;
    if (dropped_slots >= kBlockSlots) CutHead(block);
  }

 private:
  static constexpr size_t kLastSlot = kBlockSlots - 1;

  // A slot is one word, which goes through these states in order and may skip the second:
  //   kEmpty                     The slot is free.
  //   a Waiter* | kAwaitedTag    The slot is free, and this list of callbacks waits for it.
  //   a T*                       Append has filled it.
  //   kDropped                   DropOldest has dropped its element.
  static constexpr uintptr_t kEmpty = 0;
  static constexpr uintptr_t kAwaitedTag = 1;
  static constexpr uintptr_t kDropped = 2;
  static_assert(alignof(T) > kDropped);

  struct Waiter {
    std::function<void()> callback;
    uintptr_t next;  // The word that the slot held before: kEmpty, or an earlier waiter.
  };

  struct Block {
    uint64_t first_position = 0;  // How many elements came before its first slot.
    std::atomic<size_t> references{1};
    std::atomic<size_t> filled_hint{0};  // At least this many slots are filled.
    std::atomic<Block*> next{nullptr};   // Points to this block itself once the link is cut.
    std::array<std::atomic<uintptr_t>, kBlockSlots> slots{};
  };

  static bool IsFree(uintptr_t word) { return word == kEmpty || (word & kAwaitedTag) != 0; }

  // Gives up one reference to a Block. It takes a void* so that it can be passed to Retire.
  static void Release(void* object) {
    auto* block = static_cast<Block*>(object);
    const bool was_last = block->references.fetch_sub(1) == 1;
    if (was_last) delete block;
  }

  static Waiter* WaiterIn(uintptr_t word) { return reinterpret_cast<Waiter*>(word & ~kAwaitedTag); }

  static void CallAndDeleteWaiters(uintptr_t word) {
    while (word != kEmpty) {
      const std::unique_ptr<Waiter> waiter(WaiterIn(word));
      waiter->callback();
      word = waiter->next;
    }
  }

  static void DeleteWaiters(uintptr_t word) {
    while (word != kEmpty) {
      const std::unique_ptr<Waiter> waiter(WaiterIn(word));
      word = waiter->next;
    }
  }

  // The first slot that is not dropped.
  const std::atomic<uintptr_t>& OldestSlot() const {
    return head_.load()->slots[head_index_.load()];
  }

  // Returns the word that the element replaced, which lists those who were waiting for it.
  uintptr_t FillFirstFreeSlot(T* element) {
    const Guard guard;
    while (true) {
      const auto [block, index] = FindFirstFreeSlot();
      std::atomic<uintptr_t>& slot = block->slots[index];
      uintptr_t replaced = slot.load();
      SchedulePoint("flow_pool.append");
      if (!IsFree(replaced)) continue;

      if (slot.compare_exchange_strong(replaced, reinterpret_cast<uintptr_t>(element))) {
        block->filled_hint.store(index + 1);
        return replaced;
      }
    }
  }

  // Returns the block and index of a slot that was the first free one at some moment of the call.
  // The caller must hold a guard.
  std::pair<Block*, size_t> FindFirstFreeSlot() {
    while (true) {
      Block* block = tail_.load();
      size_t index = block->filled_hint.load();
      while (index < kBlockSlots && !IsFree(block->slots[index].load())) ++index;

      SchedulePoint("flow_pool.extend");
      if (index == kLastSlot) EnsureSuccessor(*block);
      if (index < kBlockSlots) return {block, index};

      // The block is full. Move the tail on, unless another thread has done so.
      tail_.compare_exchange_strong(block, block->next.load());
    }
  }

  static void EnsureSuccessor(Block& block) {
    if (block.next.load() != nullptr) return;

    auto successor = std::make_unique<Block>();
    successor->first_position = block.first_position + kBlockSlots;
    Block* expected = nullptr;
    const bool linked = block.next.compare_exchange_strong(expected, successor.get());
    if (linked) std::ignore = successor.release();
  }

  // Takes the first block, all of whose elements are dropped, out of the list.
  void CutHead(Block* block) {
    SchedulePoint("flow_pool.cut");
    Block* next = block->next.load();

    // The tail may lag, and must not be left at a block that has no way on.
    Block* lagging_tail = block;
    tail_.compare_exchange_strong(lagging_tail, next);

    head_.store(next);
    head_index_.store(0);
    block->next.store(block);
    Reclamation::Retire(block, Release);
  }

  std::atomic<Block*> head_{new Block};     // The oldest block that is kept.
  std::atomic<size_t> head_index_{0};       // How many of its slots are dropped.
  std::atomic<Block*> tail_{head_.load()};  // Where the search for a free slot starts.
};

}  // namespace coppice
