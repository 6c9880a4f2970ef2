// Constants for code that lays out or prefetches memory with the processor's caches in mind.
#pragma once

#include <cstddef>

namespace coppice {

// Data that different threads write is kept this far apart, and a prefetch fetches this much.
inline constexpr size_t kCacheLineBytes = 64;

// The second argument of __builtin_prefetch, for a line that is about to be written.
inline constexpr int kPrefetchToWrite = 1;

}  // namespace coppice
