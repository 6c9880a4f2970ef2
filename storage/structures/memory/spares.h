// Freed blocks, kept by size to be used again.
//
// Each write frees a block somewhere in the heap and takes another, and often the two happen on
// different threads. The allocator would go back to that block's page and its owner, at several
// cache misses a block. Here a thread keeps one stack for each size, and passes full stacks to the
// others through a shared depot. Both are bounded. It is lock-free, because a stack changes hands
// by one atomic exchange.
//
// A stack is an array, because a linked list would let only the very next block be prefetched.
#pragma once

#include <absl/base/config.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <span>

#include "scheduler/cache_line.h"

namespace coppice::heap {

// One thread's spare blocks. Only that thread may call Take and Keep, but any may call Trim.
// Every size must be a multiple of 16 bytes, and at most kLargestBlockBytes.
class Spares {
 public:
#ifdef ABSL_HAVE_ADDRESS_SANITIZER
  static constexpr size_t kLargestBlockBytes = 0;  // Spares would hide a use after free.
#else
  static constexpr size_t kLargestBlockBytes = 1024;
#endif

  // Returns a block of that size, or null if there is no spare one.
  void* Take(size_t block_bytes) {
    Stack*& stack = stacks_[SizeIndex(block_bytes)];
    if (stack == nullptr || stack->count == 0) {
      Stack* full = TakeFromDepot(depot[SizeIndex(block_bytes)]);
      if (full == nullptr) return nullptr;
      delete stack;
      stack = full;
    }

    --stack->count;
    const size_t top = stack->count;
    // Fetch the block that a later call will return.
    if (top >= kPrefetchDistance) {
      const char* upcoming = static_cast<char*>(stack->blocks[top - kPrefetchDistance]);
      for (size_t offset = 0; offset < block_bytes; offset += kCacheLineBytes) {
        __builtin_prefetch(upcoming + offset, kPrefetchToWrite);
      }
    }
    return stack->blocks[top];
  }

  // Takes over a block that came from malloc.
  void Keep(void* block, size_t block_bytes) {
    Stack*& stack = stacks_[SizeIndex(block_bytes)];
    if (stack == nullptr || stack->IsFull(block_bytes)) {
      Stack* full = stack;
      stack = new (std::nothrow) Stack;
      GiveToDepot(full, block_bytes);
      if (stack == nullptr) {
        std::free(block);
        return;
      }
    }

    stack->blocks[stack->count] = block;
    ++stack->count;
  }

  // Frees one stack of each size from the depot, so that calls over time empty an unused depot.
  static void Trim() {
    for (DepotSlots& slots : depot) FreeStack(TakeFromDepot(slots));
  }

 private:
  static constexpr size_t kSizeStepBytes = 16;
  static constexpr size_t kSizeCount = kLargestBlockBytes / kSizeStepBytes + 1;

  // A stack is full when it reaches either limit. With its count, a Stack itself takes 4 KiB.
  static constexpr size_t kMaxStackBlocks = 511;
  static constexpr size_t kMaxStackBytes = 64 << 10;

  static constexpr size_t kDepotStacksPerSize = 32;
  // How many blocks below the top of a stack to prefetch.
  static constexpr size_t kPrefetchDistance = 6;

  // Blocks of one size.
  struct Stack {
    bool IsFull(size_t block_bytes) const {
      return count == kMaxStackBlocks || count * block_bytes >= kMaxStackBytes;
    }

    size_t count = 0;
    std::array<void*, kMaxStackBlocks> blocks;
  };

  // The depot's part for one size. Each slot holds a full stack, or null.
  using DepotSlots = std::array<std::atomic<Stack*>, kDepotStacksPerSize>;

  static size_t SizeIndex(size_t block_bytes) { return block_bytes / kSizeStepBytes; }

  // Returns a full stack, or null if there is none.
  static Stack* TakeFromDepot(DepotSlots& slots) {
    for (std::atomic<Stack*>& slot : slots) {
      // Looking first avoids a write to a shared cache line for each empty slot.
      if (slot.load() == nullptr) continue;
      Stack* stack = slot.exchange(nullptr);
      if (stack != nullptr) return stack;
    }
    return nullptr;
  }

  // Frees the stack instead if the depot has no room. `stack` may be null.
  [[gnu::noinline]] static void GiveToDepot(Stack* stack, size_t block_bytes) {
    for (std::atomic<Stack*>& slot : depot[SizeIndex(block_bytes)]) {
      Stack* expected = nullptr;
      if (slot.compare_exchange_strong(expected, stack)) return;
    }
    FreeStack(stack);
  }

  // Frees the stack and its blocks. `stack` may be null.
  static void FreeStack(Stack* stack) {
    if (stack == nullptr) return;
    for (void* block : std::span(stack->blocks).first(stack->count)) std::free(block);
    delete stack;
  }

  static inline constinit std::array<DepotSlots, kSizeCount> depot{};

  std::array<Stack*, kSizeCount> stacks_{};  // Null until a size is first used.
};

}  // namespace coppice::heap
