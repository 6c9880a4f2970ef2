// Allocates the nodes and entries of the data structures, and counts the bytes that they take.
//
// Any thread may call anything here, and a block may be freed by another thread than the one that
// allocated it. Each thread counts in an account of its own, so no counter is contended.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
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

}  // namespace internal

// What a block of `bytes` really takes, which is the next of jemalloc's size classes. They are
// evenly spaced at first, and then there is a fixed number of them to each doubling.
constexpr size_t Footprint(size_t bytes) {
  constexpr size_t kEvenStepBytes = 16;
  constexpr size_t kLargestEvenlySpacedBytes = 128;
  constexpr size_t kClassesPerDoubling = 4;

  const size_t step = bytes <= kLargestEvenlySpacedBytes
                          ? kEvenStepBytes
                          : std::bit_floor(bytes - 1) / kClassesPerDoubling;
  return (bytes + step - 1) & ~(step - 1);
}

// Throws std::bad_alloc if the system has no more memory.
[[nodiscard]] inline void* Allocate(size_t bytes) {
  const size_t footprint = Footprint(bytes);
  internal::Account& account = PerThread<internal::Account>::Local();

  // A small block gets its whole footprint, because it may be used again for any size in its class.
  const bool small = footprint <= Spares::kLargestBlockBytes;
  void* block = small ? account.spares.Take(footprint) : nullptr;
  if (block == nullptr) block = std::malloc(small ? footprint : bytes);
  if (block == nullptr) throw std::bad_alloc();

  account.Count(static_cast<int64_t>(footprint));
  return block;
}

// `bytes` must be the size that was passed to Allocate.
inline void Free(const void* memory, size_t bytes) noexcept {
  void* block = const_cast<void*>(memory);
  const size_t footprint = Footprint(bytes);
  internal::Account& account = PerThread<internal::Account>::Local();
  account.Count(-static_cast<int64_t>(footprint));

  if (footprint <= Spares::kLargestBlockBytes) {
    account.spares.Keep(block, footprint);
  } else {
    std::free(block);
  }
}

// The footprint of all blocks in the process that are not freed yet. Exact while nobody allocates.
inline size_t LiveBytes() {
  int64_t total = 0;
  PerThread<internal::Account>::ForEach([&](const internal::Account& account) {
    // Relaxed: a recent value is enough, and it orders nothing.
    total += account.balance.load(std::memory_order_relaxed);
  });
  // The accounts are read one by one, so a free can be seen without its allocation.
  return total < 0 ? 0 : static_cast<size_t>(total);
}

// An allocator that makes a standard container's memory count towards LiveBytes.
template <class T>
struct Allocator {
  using value_type = T;

  Allocator() = default;
  template <class U>
  explicit Allocator(const Allocator<U>&) {}

  T* allocate(size_t count) { return static_cast<T*>(Allocate(count * sizeof(T))); }
  void deallocate(T* block, size_t count) { Free(block, count * sizeof(T)); }
  friend bool operator==(Allocator, Allocator) = default;
};

// A base class for objects that count towards LiveBytes when they are made with `new`.
struct Counted {
  static void* operator new(size_t bytes) { return Allocate(bytes); }
  static void operator delete(void* block, size_t bytes) { Free(block, bytes); }
};

}  // namespace coppice::heap
