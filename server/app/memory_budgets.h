// How the memory of a machine or a container is shared out when no flag says otherwise.
#pragma once

#include <cstddef>

namespace coppice::server {

struct MemoryBudgets {
  // Budgets that fit in `usable_bytes` even when all are used up at once, with room left for the
  // program itself and for the allocator's slack.
  static MemoryBudgets Within(size_t usable_bytes);

  size_t data = 0;
  size_t queries = 0;
  size_t watch_history = 0;
  size_t buffers = 0;
};

}  // namespace coppice::server
