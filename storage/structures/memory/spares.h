// Freed blocks, kept by size to be used again.
//
// Each write frees a block somewhere in the heap and takes another, and often the two happen on
// different threads. The allocator would go back to that block's page and its owner, at several
// cache misses a block. Here a thread keeps one stack for each size, and passes full stacks to the
// others through a depot. Both are bounded. Lock-free: stacks change hands by one exchange.
//
// A stack is an array, where a linked list would let only the very next block be prefetched.
#pragma once

#include <absl/base/config.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <span>
#include <utility>

namespace coppice::heap {

// One thread's. Sizes are multiples of 16, up to kLargest.
class Spares {
 public:
#ifdef ABSL_HAVE_ADDRESS_SANITIZER
  static constexpr size_t kLargest = 0;  // Spares would hide a use after free.
#else
  static constexpr size_t kLargest = 1024;
#endif

  // Null if there is none.
  void* Take(size_t size) {
    Stack*& stack = stacks_[size / 16];
    if ((stack == nullptr || stack->count == 0) && !Refill(stack, size)) return nullptr;
    const size_t top = --stack->count;
    for (size_t line = 0; top >= kPrefetchDistance && line < size; line += 64)
      __builtin_prefetch(static_cast<char*>(stack->blocks[top - kPrefetchDistance]) + line, 1);
    return stack->blocks[top];
  }

  void Keep(void* block, size_t size) {
    Stack*& stack = stacks_[size / 16];
    if (stack == nullptr || stack->count == kStackBlocks || stack->count * size >= kStackBytes) {
      PassOn(std::exchange(stack, new (std::nothrow) Stack), size);
      if (stack == nullptr) return std::free(block);
    }
    stack->blocks[stack->count++] = block;
  }

  // Frees one stack of each size from the depot, so that calls over time empty an unused one.
  static void Trim() {
    for (Shelf& shelf : depot) FreeAll(TakeFrom(shelf));
  }

 private:
  static constexpr size_t kStackBytes = 64 << 10;
  static constexpr size_t kStackBlocks = 511;
  static constexpr size_t kPrefetchDistance = 6;
  static constexpr size_t kSizes = kLargest / 16 + 1;

  struct Stack {
    size_t count = 0;
    std::array<void*, kStackBlocks> blocks;
  };

  using Shelf = std::array<std::atomic<Stack*>, 32>;

  static Stack* TakeFrom(Shelf& shelf) {
    for (std::atomic<Stack*>& place : shelf) {
      if (place.load() == nullptr) continue;
      if (Stack* stack = place.exchange(nullptr)) return stack;
    }
    return nullptr;
  }

  static bool Refill(Stack*& stack, size_t size) {
    Stack* full = TakeFrom(depot[size / 16]);
    if (full != nullptr) delete std::exchange(stack, full);
    return full != nullptr;
  }

  [[gnu::noinline]] static void PassOn(Stack* stack, size_t size) {
    for (std::atomic<Stack*>& place : depot[size / 16]) {
      Stack* empty = nullptr;
      if (place.compare_exchange_strong(empty, stack)) return;
    }
    FreeAll(stack);
  }

  static void FreeAll(Stack* stack) {
    if (stack == nullptr) return;
    for (void* block : std::span(stack->blocks).first(stack->count)) std::free(block);
    delete stack;
  }

  static inline constinit std::array<Shelf, kSizes> depot{};

  std::array<Stack*, kSizes> stacks_{};
};

}  // namespace coppice::heap
