// Allocates the nodes and entries of the data structures, and counts the bytes that they take.
// Small blocks come from the thread's Spares, larger ones from the Pool, and the largest from
// malloc.
//
// Any thread may call anything here, and a block may be freed by another thread than the one that
// allocated it. Each thread counts in an account of its own, so no counter is contended.
#pragma once

#include <absl/base/config.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>

#include "scheduler/cache_line.h"
#include "storage/structures/memory/per_thread.h"
#include "storage/structures/memory/spares.h"

namespace coppice::heap {
namespace internal {

// One thread's count of bytes, and its spare blocks.
struct Account {
  void Count(int64_t bytes) {
    // Relaxed: only its own thread writes it, and a reader needs no more than a recent value.
    balance.store(balance.load(std::memory_order_relaxed) + bytes, std::memory_order_relaxed);
  }

  // What the thread has allocated, less what it has freed. Only the sum over threads means much.
  std::atomic<int64_t> balance{0};
  alignas(kCacheLineBytes) Spares spares;
};

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
inline constexpr bool kUsesPool = false;  // Blocks come from malloc, so that ASan can guard them.
#else
inline constexpr bool kUsesPool = true;
#endif

constexpr bool IsSmall(size_t bytes) { return kUsesPool && bytes <= Spares::kLargestBlockBytes; }

// These are for the blocks that are not small. The first returns null if there is no memory.
void* TryAllocateLarge(size_t bytes);
void FreeLarge(void* block, size_t bytes);

}  // namespace internal

// Every block is aligned to this.
inline constexpr size_t kAlignment = Pool::kWordBytes;

// What a block of `bytes` really takes. One that is too large for the Pool gets the next of
// jemalloc's size classes, of which there is a fixed number to each doubling.
constexpr size_t Footprint(size_t bytes) {
  constexpr size_t kClassesPerDoubling = 4;
  const size_t step = bytes <= Pool::kLargestBlockBytes
                          ? Pool::kWordBytes
                          : std::bit_floor(bytes - 1) / kClassesPerDoubling;
  return (bytes + step - 1) & ~(step - 1);
}

// `bytes` must not be 0. Throws std::bad_alloc if the system has no more memory.
[[nodiscard]] inline void* Allocate(size_t bytes) {
  const size_t footprint = Footprint(bytes);
  internal::Account& account = PerThread<internal::Account>::Local();
  void* block =
      internal::IsSmall(bytes) ? account.spares.Take(footprint) : internal::TryAllocateLarge(bytes);
  if (block == nullptr) throw std::bad_alloc();

  account.Count(static_cast<int64_t>(footprint));
  return block;
}

// Takes a block out of LiveBytes without freeing it, for an owner with a budget of its own. `bytes`
// must be the size that was passed to Allocate, here and below.
inline void StopCounting(size_t bytes) noexcept {
  PerThread<internal::Account>::Local().Count(-static_cast<int64_t>(Footprint(bytes)));
}

// Frees a block after StopCounting.
inline void FreeUncounted(const void* memory, size_t bytes) noexcept {
  void* block = const_cast<void*>(memory);
  if (internal::IsSmall(bytes)) {
    PerThread<internal::Account>::Local().spares.Keep(block, Footprint(bytes));
  } else {
    internal::FreeLarge(block, bytes);
  }
}

inline void Free(const void* memory, size_t bytes) noexcept {
  StopCounting(bytes);
  FreeUncounted(memory, bytes);
}

// The footprint of all blocks in the process that are not freed yet. Exact while nobody allocates.
size_t LiveBytes();

// Passes the calling thread's spare blocks to the depot, where they are in time freed.
void GiveUpSpares();

// An allocator that makes a standard container's memory count towards LiveBytes.
template <class T>
struct Allocator {
  using value_type = T;

  Allocator() = default;
  template <class U>
  explicit Allocator(const Allocator<U>&) {}

  T* allocate(size_t count) {
    static_assert(alignof(T) <= kAlignment);
    return static_cast<T*>(Allocate(BytesFor(count)));
  }
  void deallocate(T* block, size_t count) { Free(block, BytesFor(count)); }
  friend bool operator==(Allocator, Allocator) = default;

 private:
  static size_t BytesFor(size_t count) { return std::max<size_t>(count, 1) * sizeof(T); }
};

// A base class for objects that count towards LiveBytes when they are made with `new`. They must
// need no more than kAlignment.
struct Counted {
  static void* operator new(size_t bytes) { return Allocate(bytes); }
  static void* operator new(size_t, std::align_val_t) = delete;
  static void operator delete(void* block, size_t bytes) { Free(block, bytes); }
};

// The same, for objects that should come from the pool, but not count.
struct Uncounted {
  static void* operator new(size_t bytes) {
    void* block = Allocate(bytes);
    StopCounting(bytes);
    return block;
  }
  static void operator delete(void* block, size_t bytes) { FreeUncounted(block, bytes); }
};

}  // namespace coppice::heap
