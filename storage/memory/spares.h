// Freed blocks, kept by size to be used again.
//
// Each write frees a block somewhere in the heap and takes another, and often the two happen on
// different threads. The allocator would go back to that block's page and its owner, at several
// cache misses a block. Here a thread keeps one list for each size, and passes full lists to the
// others through a depot. Both are bounded. Lock-free: lists change hands by one exchange.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <new>
#include <utility>

namespace coppice::heap {

// One thread's. Sizes are multiples of 16, up to kLargest.
class Spares {
 public:
#ifdef __SANITIZE_ADDRESS__
  static constexpr size_t kLargest = 0;  // Spares would hide a use after free.
#else
  static constexpr size_t kLargest = 1024;
#endif

  // Null if there is none.
  void* Take(size_t size) {
    List& list = lists_[size / 16];
    if (list.newest == nullptr && !Refill(list, size)) return nullptr;
    Block* block = std::exchange(list.newest, list.newest->next);
    list.bytes -= size;
    for (size_t line = 0; list.newest != nullptr && line < size; line += 64) {
      __builtin_prefetch(reinterpret_cast<const char*>(list.newest) + line, 1);
    }
    return block;
  }

  void Keep(void* block, size_t size) {
    List& list = lists_[size / 16];
    if (list.bytes >= kListBytes) PassOn(std::exchange(list, {}), size);
    list.newest = new (block) Block{list.newest};
    list.bytes += size;
  }

  // Frees one list of each size from the depot, so that calls over time empty an unused one.
  static void Trim() {
    for (Shelf& shelf : depot) FreeAll(TakeFrom(shelf));
  }

 private:
  static constexpr size_t kListBytes = 64 << 10;
  static constexpr size_t kSizes = kLargest / 16 + 1;

  struct Block {
    Block* next;
  };

  struct List {
    Block* newest = nullptr;
    size_t bytes = 0;
  };

  using Shelf = std::array<std::atomic<Block*>, 16>;

  static Block* TakeFrom(Shelf& shelf) {
    for (std::atomic<Block*>& place : shelf) {
      if (place.load() == nullptr) continue;
      if (Block* list = place.exchange(nullptr)) return list;
    }
    return nullptr;
  }

  static bool Refill(List& list, size_t size) {
    list.newest = TakeFrom(depot[size / 16]);
    // A list is passed on with the first block that makes it full.
    if (list.newest != nullptr) list.bytes = (kListBytes + size - 1) / size * size;
    return list.newest != nullptr;
  }

  [[gnu::noinline]] static void PassOn(List list, size_t size) {
    for (std::atomic<Block*>& place : depot[size / 16]) {
      Block* empty = nullptr;
      if (place.compare_exchange_strong(empty, list.newest)) return;
    }
    FreeAll(list.newest);
  }

  static void FreeAll(Block* block) {
    while (block != nullptr) std::free(std::exchange(block, block->next));
  }

  static inline constinit std::array<Shelf, kSizes> depot{};

  std::array<List, kSizes> lists_;
};

}  // namespace coppice::heap
