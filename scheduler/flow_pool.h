// An append-only sequence that readers follow at their own pace: the FlowPool of Prokopec's thesis
// (EPFL 2014, section 4.1), a list of blocks whose slots are filled by compare-and-swap.
//
// Any threads may Append, Read and Await at once. All three are lock-free apart from the allocator,
// and a reader never holds a writer up. Oldest and DropOldest are for one thread at a time.
//
// Where it departs from the paper:
// - It forgets. A reader that comes to a dropped element is told so, and keeps just one block
// alive.
// - Readers pull. A callback waits in the first free slot and is called once, so terminals are not
//   carried from slot to slot, and one reader's work is never run twice at a time.
// - It is never sealed.
//
// Invariants:
// 1. A slot is free or awaited, then holds an element, and then is dropped. Slots fill in order.
// 2. A block has its successor before its last slot is filled. That link is cut once all are
// dropped.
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
    uint64_t position() const { return block_->first + index_; }

   private:
    friend class FlowPool;
    Cursor(Block* block, size_t index) : block_(block), index_(index) { ++block->references; }

    Block* block_;
    size_t index_;
  };

  struct Reading {
    const T* element = nullptr;  // Null: there is none yet, or it was dropped.
    bool dropped = false;
  };

  FlowPool() = default;
  // Callbacks that still wait are not called.
  ~FlowPool() {
    while (Oldest() != nullptr) DropOldest();
    DeleteWaiters(head_.load()->slots[head_index_.load()].load(), /*call=*/false);
    for (Block* block = head_.load(); block != nullptr;)
      Release(std::exchange(block, block->next.load()));
  }

  // Calls those who await it, on this thread.
  void Append(std::unique_ptr<T> element) {
    const auto word = reinterpret_cast<uintptr_t>(element.release());
    uintptr_t seen = 0;
    for (const Guard guard;;) {
      const auto [block, index] = FindEnd();
      seen = block->slots[index].load();
      SchedulePoint("flow_pool.append");
      if (!IsFree(seen) || !block->slots[index].compare_exchange_strong(seen, word)) continue;
      block->filled.store(index + 1);
      break;
    }
    DeleteWaiters(seen, /*call=*/true);
  }

  // The element is valid until the guard ends.
  static Reading Read(const Cursor& cursor, const Guard&) {
    SchedulePoint("flow_pool.read");
    const uintptr_t word = cursor.block_->slots[cursor.index_].load();
    if (IsFree(word) || word == kDropped) return {.dropped = word == kDropped};
    return {reinterpret_cast<const T*>(word)};
  }

  // Past an element that was read. False if that has been dropped since, and its successor lost.
  [[nodiscard]] static bool Advance(Cursor& cursor, const Guard&) {
    if (cursor.index_ + 1 < kBlockSlots) return ++cursor.index_, true;
    SchedulePoint("flow_pool.advance");
    Block* next = cursor.block_->next.load();
    if (next == cursor.block_) return false;
    cursor = Cursor(next, 0);
    return true;
  }

  // Calls `callback` once there is something at the cursor: now, or from Append.
  static void Await(const Cursor& cursor, std::function<void()> callback) {
    std::atomic<uintptr_t>& slot = cursor.block_->slots[cursor.index_];
    auto* waiter = new Waiter{std::move(callback), slot.load()};
    SchedulePoint("flow_pool.await");
    while (IsFree(waiter->next)) {
      if (slot.compare_exchange_weak(waiter->next, reinterpret_cast<uintptr_t>(waiter) | kAwaited))
        return;
    }
    std::unique_ptr<Waiter>(waiter)->callback();
  }

  // At or before the oldest element that is kept.
  Cursor Begin() const {
    const Guard guard;
    Cursor cursor(head_.load(), 0);
    while (cursor.index_ + 1 < kBlockSlots && Read(cursor, guard).dropped) ++cursor.index_;
    return cursor;
  }

  Cursor End() {
    const Guard guard;
    const auto [block, index] = FindEnd();
    return {block, index};
  }

  // Null if none is kept.
  const T* Oldest() const {
    const uintptr_t word = head_.load()->slots[head_index_.load()].load();
    return IsFree(word) ? nullptr : reinterpret_cast<const T*>(word);
  }

  void DropOldest() {
    Block* block = head_.load();
    const auto* element =
        reinterpret_cast<const T*>(block->slots[head_index_.load()].exchange(kDropped));
    Reclamation::Retire(element, [](void* garbage) { delete static_cast<T*>(garbage); });
    if (++head_index_ < kBlockSlots) return;
    SchedulePoint("flow_pool.cut");
    Block* next = block->next.load();
    Block* lagging = block;
    tail_.compare_exchange_strong(lagging, next);
    head_.store(next);
    head_index_.store(0);
    block->next.store(block);
    Reclamation::Retire(block, Release);
  }

 private:
  static constexpr uintptr_t kAwaited = 1;
  static constexpr uintptr_t kDropped = 2;
  static_assert(alignof(T) > kDropped);

  struct Waiter {
    std::function<void()> callback;
    uintptr_t next;
  };

  struct Block {
    uint64_t first = 0;
    std::atomic<size_t> references{1};
    std::atomic<size_t> filled{0};      // A hint, which may lag.
    std::atomic<Block*> next{nullptr};  // Itself, once it is cut.
    std::array<std::atomic<uintptr_t>, kBlockSlots> slots{};
  };

  static bool IsFree(uintptr_t word) { return word == 0 || (word & kAwaited) != 0; }

  static void Release(void* block) {
    if (--static_cast<Block*>(block)->references == 0) delete static_cast<Block*>(block);
  }

  static void DeleteWaiters(uintptr_t word, bool call) {
    while (word != 0) {
      const std::unique_ptr<Waiter> waiter(reinterpret_cast<Waiter*>(word & ~kAwaited));
      if (call) waiter->callback();
      word = waiter->next;
    }
  }

  // A slot that was the first free one. Needs a guard.
  std::pair<Block*, size_t> FindEnd() {
    while (true) {
      Block* block = tail_.load();
      size_t index = block->filled.load();
      while (index < kBlockSlots && !IsFree(block->slots[index].load())) ++index;
      SchedulePoint("flow_pool.extend");
      if (index + 1 == kBlockSlots && block->next.load() == nullptr) {
        auto fresh = std::make_unique<Block>();
        fresh->first = block->first + kBlockSlots;
        if (Block* none = nullptr; block->next.compare_exchange_strong(none, fresh.get()))
          std::ignore = fresh.release();
      }
      if (index < kBlockSlots) return {block, index};
      tail_.compare_exchange_strong(block, block->next.load());
    }
  }

  std::atomic<Block*> head_{new Block};
  std::atomic<size_t> head_index_{0};
  std::atomic<Block*> tail_{head_.load()};
};

}  // namespace coppice
