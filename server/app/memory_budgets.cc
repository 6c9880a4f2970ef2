#include "server/app/memory_budgets.h"

#include <algorithm>

namespace coppice::server {
namespace {

constexpr size_t kMiB = size_t{1} << 20;

// Code, stacks, a checkpoint's buffers, and the copies of the largest write on its way to the log.
constexpr size_t kProgramBytes = 64 * kMiB;
constexpr size_t kMaxWatchHistory = 64 * kMiB;
constexpr size_t kMaxBuffers = 1024 * kMiB;

}  // namespace

MemoryBudgets MemoryBudgets::Within(size_t usable_bytes) {
  const size_t shared = usable_bytes - std::min(kProgramBytes, usable_bytes / 2);
  MemoryBudgets budgets;
  budgets.queries = shared / 10;
  budgets.watch_history = std::min(shared / 32, kMaxWatchHistory);
  budgets.buffers = std::min(shared / 6, kMaxBuffers);
  // The allocator holds up to an eighth more than the data's own blocks.
  const size_t left = shared - budgets.queries - budgets.watch_history - budgets.buffers;
  budgets.data = left / 9 * 8;
  return budgets;
}

}  // namespace coppice::server
