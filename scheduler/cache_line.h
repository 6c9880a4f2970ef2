// For code that lays out or prefetches memory with the processor's caches in mind.
#pragma once

#include <cstddef>

namespace coppice {

// Data that different threads write is kept this far apart, and a prefetch fetches this much.
inline constexpr size_t kCacheLineBytes = 64;

// These start to load the line that has `address`, which need not be valid.
//
// Use them in place of __builtin_prefetch. g++ takes a function that does nothing but prefetch for
// one without any effect, and drops the calls of it. The empty asm counts as an effect.

inline void PrefetchLine(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");
}

inline void PrefetchLineToWrite(const void* address) {
  __builtin_prefetch(address, /*rw=*/1);
  asm volatile("");
}

}  // namespace coppice
