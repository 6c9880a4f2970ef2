// Allocates the nodes and entries of the data structures, and counts them.
#pragma once

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>

#include "storage/memory/per_thread.h"

namespace coppice::heap {
namespace internal {

// What one thread has allocated, less what it has freed. Only the sum over threads has a meaning.
struct Balance {
  std::atomic<int64_t> bytes{0};
};

inline void Count(int64_t bytes) {
  // Relaxed: only this thread writes its balance, and a reader needs no more than a recent value.
  std::atomic<int64_t>& balance = PerThread<Balance>::Local().bytes;
  balance.store(balance.load(std::memory_order_relaxed) + bytes, std::memory_order_relaxed);
}

}  // namespace internal

// What a block really takes: mimalloc has sizes 16 bytes apart up to 128, then four to a doubling.
constexpr size_t Footprint(size_t bytes) {
  const size_t step = bytes <= 128 ? 16 : std::bit_floor(bytes - 1) / 4;
  return (bytes + step - 1) & ~(step - 1);
}

[[nodiscard]] inline void* Allocate(size_t bytes) {
  void* block = std::malloc(bytes);
  if (block == nullptr) throw std::bad_alloc();
  internal::Count(static_cast<int64_t>(Footprint(bytes)));
  return block;
}

inline void Free(const void* block, size_t bytes) noexcept {
  internal::Count(-static_cast<int64_t>(Footprint(bytes)));
  std::free(const_cast<void*>(block));
}

// The footprint of all blocks in the process that are not freed yet. Exact while nobody allocates.
inline size_t LiveBytes() {
  int64_t total = 0;
  PerThread<internal::Balance>::ForEach([&](const internal::Balance& balance) {
    total += balance.bytes.load(std::memory_order_relaxed);
  });
  return total < 0 ? 0 : static_cast<size_t>(total);
}

// A base class that makes `new` and `delete` count.
struct Counted {
  static void* operator new(size_t bytes) { return Allocate(bytes); }
  static void operator delete(void* block, size_t bytes) { Free(block, bytes); }
};

}  // namespace coppice::heap
