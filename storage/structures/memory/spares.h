// Freed small blocks, kept by size to be used again.
//
// Each write frees a block somewhere in the heap and takes another, and often the two happen on
// different threads. The Pool would take its lock and look at that block's neighbours, at several
// cache misses a block. Here a thread keeps one stack for each size, and passes stacks to the
// others through a shared depot. Both are bounded. That part is lock-free, because a stack changes
// hands by one atomic exchange; what does not fit goes back to the Pool.
//
// A stack is an array, because a linked list would let only the very next block be prefetched.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>

#include "scheduler/cache_line.h"
#include "storage/structures/memory/pool.h"

namespace coppice::heap {

// The process's one Pool. It is never destroyed, since blocks may be freed until the very end.
Pool& SharedPool();

// One thread's spare blocks. Only that thread may call its methods. Every size must be one that the
// Pool takes, and at most kLargestBlockBytes.
class Spares {
 public:
  static constexpr size_t kLargestBlockBytes = 1024;

  // Returns a block of that size, or null if the system has no more memory.
  void* Take(size_t block_bytes) {
    Stack*& stack = stacks_[SizeIndex(block_bytes)];
    if (stack == nullptr || stack->count == 0) [[unlikely]] {
      if (!TryRefill(block_bytes)) return nullptr;
    }

    --stack->count;
    held_bytes_ -= block_bytes;
    const size_t top = stack->count;
    // Fetch the block that a later call will return.
    if (top >= kPrefetchDistance) {
      const char* upcoming = static_cast<char*>(stack->blocks[top - kPrefetchDistance]);
      for (size_t offset = 0; offset < block_bytes; offset += kCacheLineBytes) {
        PrefetchLineToWrite(upcoming + offset);
      }
      PrefetchLineToWrite(upcoming + block_bytes - 1);
    }
    return stack->blocks[top];
  }

  void Keep(void* block, size_t block_bytes) {
    Stack* stack = stacks_[SizeIndex(block_bytes)];
    if (stack == nullptr || stack->IsFull(block_bytes)) [[unlikely]] {
      KeepInNewStack(block, block_bytes);
      return;
    }
    stack->blocks[stack->count] = block;
    ++stack->count;
    held_bytes_ += block_bytes;
    if (held_bytes_ > kMaxHeldBytes) [[unlikely]] {
      GiveAllToDepot();
    }
  }

  // Leaves the thread without spares.
  void GiveAllToDepot();
  // Frees an eighth of the depot's room for each size, so that a few calls empty an unused depot.
  // Any thread may call it.
  static void TrimDepot();

 private:
  static constexpr size_t kSizeCount = kLargestBlockBytes / Pool::kWordBytes + 1;

  // A stack is full when it reaches either limit. With its count, a Stack itself takes 2 KiB.
  static constexpr size_t kMaxStackBlocks = 255;
  static constexpr size_t kMaxStackBytes = 32 << 10;

  // Nobody can trim the spares of a thread that has gone idle, so it holds no more than about this.
  static constexpr size_t kMaxHeldBytes = 768 << 10;

  static constexpr size_t kDepotStacksPerSize = 64;
  // How many blocks below the top of a stack to prefetch.
  static constexpr size_t kPrefetchDistance = 8;

  // Blocks of one size.
  struct Stack {
    bool IsFull(size_t block_bytes) const {
      return count == kMaxStackBlocks || count * block_bytes >= kMaxStackBytes;
    }

    size_t count = 0;
    std::array<void*, kMaxStackBlocks> blocks;
  };

  // The depot's part for one size. Each slot holds a stack that is not empty, or null.
  using DepotSlots = std::array<std::atomic<Stack*>, kDepotStacksPerSize>;

  static size_t SizeIndex(size_t block_bytes) { return block_bytes / Pool::kWordBytes; }

  // Gives the thread a stack with blocks in it, in place of one that is empty or missing.
  bool TryRefill(size_t block_bytes);
  // Gives the thread a stack with just `block`, in place of one that is full or missing.
  void KeepInNewStack(void* block, size_t block_bytes);

  // Returns the thread's stack of that size, which may be null, and leaves it without one.
  Stack* GiveUpStack(size_t block_bytes);

  // Returns a stack that is not empty, or null if there is none.
  static Stack* TakeFromDepot(size_t block_bytes);
  // Frees the stack instead if it is empty, or the depot has no room. `stack` may be null.
  static void GiveToDepot(Stack* stack, size_t block_bytes);
  // Frees the stack and its blocks. `stack` may be null.
  static void FreeStack(Stack* stack, size_t block_bytes);

  static inline constinit std::array<DepotSlots, kSizeCount> depot{};

  std::array<Stack*, kSizeCount> stacks_{};  // Null until a size is first used.
  size_t held_bytes_ = 0;                    // The size of all blocks in them.
};

}  // namespace coppice::heap
