// How much memory the process really holds, for statistics and for the allocator's governor.
#pragma once

#include <cstddef>

namespace coppice::server {

// Reads a file in /proc each time, and returns 0 if it cannot. Any thread may call it.
size_t ResidentBytes();

}  // namespace coppice::server
