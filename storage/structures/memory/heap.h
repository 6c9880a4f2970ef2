// Allocates the nodes and entries of the data structures, and counts them.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>

#include "storage/structures/memory/per_thread.h"
#include "storage/structures/memory/spares.h"

namespace coppice::heap {
namespace internal {

struct Account {
  void Count(int64_t bytes) {
    // Relaxed: only its own thread writes it, and a reader needs no more than a recent value.
    balance.store(balance.load(std::memory_order_relaxed) + bytes, std::memory_order_relaxed);
  }

  // What the thread has allocated, less what it has freed. Only the sum over threads means much.
  std::atomic<int64_t> balance{0};
  alignas(64) Spares spares;
};

}  // namespace internal

// What a block really takes: jemalloc has sizes 16 bytes apart up to 128, then four to a doubling.
constexpr size_t Footprint(size_t bytes) {
  const size_t step = bytes <= 128 ? 16 : std::bit_floor(bytes - 1) / 4;
  return (bytes + step - 1) & ~(step - 1);
}

[[nodiscard]] inline void* Allocate(size_t bytes) {
  const size_t footprint = Footprint(bytes);
  internal::Account& account = PerThread<internal::Account>::Local();
  const bool small = footprint <= Spares::kLargest;
  void* block = small ? account.spares.Take(footprint) : nullptr;
  if (block == nullptr) block = std::malloc(small ? footprint : bytes);
  if (block == nullptr) throw std::bad_alloc();
  account.Count(static_cast<int64_t>(footprint));
  return block;
}

inline void Free(const void* memory, size_t bytes) noexcept {
  void* block = const_cast<void*>(memory);
  const size_t footprint = Footprint(bytes);
  internal::Account& account = PerThread<internal::Account>::Local();
  account.Count(-static_cast<int64_t>(footprint));
  footprint <= Spares::kLargest ? account.spares.Keep(block, footprint) : std::free(block);
}

// The footprint of all blocks in the process that are not freed yet. Exact while nobody allocates.
inline size_t LiveBytes() {
  int64_t total = 0;
  PerThread<internal::Account>::ForEach([&](const internal::Account& account) {
    total += account.balance.load(std::memory_order_relaxed);
  });
  return total < 0 ? 0 : static_cast<size_t>(total);
}

// Makes a standard container count.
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

// A base class that makes `new` and `delete` count.
struct Counted {
  static void* operator new(size_t bytes) { return Allocate(bytes); }
  static void operator delete(void* block, size_t bytes) { Free(block, bytes); }
};

}  // namespace coppice::heap
