// How the memory of a machine or a container is shared out when no flag says otherwise.
// docs/server.md has a table of the shares.
#pragma once

#include <cstddef>

#include "server/config/config.h"

namespace coppice::server {

struct MemoryBudgets {
  // Budgets that fit in `usable_bytes` even when all are used up at once, with room left for the
  // program itself and for the allocator's slack.
  static MemoryBudgets Within(size_t usable_bytes);

  // In bytes, the defaults of these flags.
  size_t data = 0;           // --max-memory
  size_t queries = 0;        // --query-memory
  size_t watch_history = 0;  // --watch-history
  size_t buffers = 0;        // --buffer-memory
};

// A flag that is set does not shrink the other budgets. This logs a warning if they then add up to
// more than `usable_bytes`.
void WarnIfBudgetsCannotBeMet(const Config& config, size_t usable_bytes);

}  // namespace coppice::server
