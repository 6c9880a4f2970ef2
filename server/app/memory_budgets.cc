#include "server/app/memory_budgets.h"

#include <spdlog/spdlog.h>

#include <algorithm>

namespace coppice::server {
namespace {

constexpr size_t kMiB = size_t{1} << 20;

// The program keeps this much for itself: for its code, its stacks, a checkpoint's buffers, and the
// copies of the largest write on its way to the log.
constexpr size_t kProgramBytes = 64 * kMiB;
constexpr size_t kMaxWatchHistoryBytes = 64 * kMiB;
constexpr size_t kMaxBuffersBytes = 1024 * kMiB;

}  // namespace

MemoryBudgets MemoryBudgets::Within(size_t usable_bytes) {
  const size_t for_program = std::min(kProgramBytes, usable_bytes / 2);
  const size_t shared = usable_bytes - for_program;

  MemoryBudgets budgets;
  budgets.queries = shared / 10;
  budgets.watch_history = std::min(shared / 32, kMaxWatchHistoryBytes);
  budgets.buffers = std::min(shared / 6, kMaxBuffersBytes);

  // The data gets eight ninths of the rest, because the allocator holds up to an eighth more than
  // the data's own blocks.
  const size_t rest = shared - budgets.queries - budgets.watch_history - budgets.buffers;
  budgets.data = rest / 9 * 8;
  return budgets;
}

void WarnIfBudgetsCannotBeMet(const Config& config, size_t usable_bytes) {
  size_t left = usable_bytes;
  for (const size_t budget :
       {config.max_memory, config.query_memory, config.buffer_memory, config.watch_history}) {
    if (budget > left) {
      spdlog::warn(
          "--max-memory, --query-memory, --buffer-memory and --watch-history add up to more than "
          "the {} MiB that the system allows, so it may end the server before any is reached",
          usable_bytes / kMiB);
      return;
    }
    left -= budget;
  }
}

}  // namespace coppice::server
