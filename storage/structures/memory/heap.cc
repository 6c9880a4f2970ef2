#include "storage/structures/memory/heap.h"

#include <cstdlib>
#include <span>

namespace coppice::heap {

void* internal::TryAllocateLarge(size_t bytes) {
  if (!kUsesPool || bytes > Pool::kLargestBlockBytes) return std::malloc(bytes);
  void* block = nullptr;
  SharedPool().Allocate(Footprint(bytes), std::span(&block, 1));
  return block;
}

void internal::FreeLarge(void* block, size_t bytes) {
  if (!kUsesPool || bytes > Pool::kLargestBlockBytes) {
    std::free(block);
  } else {
    SharedPool().Free(Footprint(bytes), std::span(&block, 1));
  }
}

size_t LiveBytes() {
  int64_t total = 0;
  PerThread<internal::Account>::ForEach([&](const internal::Account& account) {
    // Relaxed: a recent value is enough, and it orders nothing.
    total += account.balance.load(std::memory_order_relaxed);
  });
  // The accounts are read one by one, so a free can be seen without its allocation.
  return total < 0 ? 0 : static_cast<size_t>(total);
}

void GiveUpSpares() { PerThread<internal::Account>::Local().spares.GiveAllToDepot(); }

}  // namespace coppice::heap
