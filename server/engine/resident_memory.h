// How much memory the process really holds, for statistics and for the allocator's governor.
#pragma once

#include <cstddef>

namespace coppice::server {

size_t ResidentBytes();

}  // namespace coppice::server
