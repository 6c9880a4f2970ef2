#include "storage/watch/shared_runs.h"

#include <utility>

namespace coppice {
namespace {

size_t FootprintOf(const SharedRuns::Run& run) {
  // About what its nodes in the containers and its own allocations add.
  constexpr size_t kOverheadBytes = 256;
  return run.bytes.size() + kOverheadBytes;
}

}  // namespace

std::shared_ptr<const SharedRuns::Run> SharedRuns::Find(const SharedPosition& start) const {
  const std::lock_guard lock(mutex_);
  const auto found = runs_.find(start);
  return found != runs_.end() ? found->second : nullptr;
}

void SharedRuns::Add(const SharedPosition& start, const SharedPosition& end,
                     std::string_view bytes) {
  auto run = std::make_shared<const Run>(Run{.bytes = std::string(bytes), .end = end});

  const std::lock_guard lock(mutex_);
  const auto [slot, is_new] = runs_.try_emplace(start, std::move(run));
  if (!is_new) return;
  oldest_first_.push_back(slot);
  bytes_ += FootprintOf(*slot->second);

  while (bytes_ > kMaxBytes) {
    bytes_ -= FootprintOf(*oldest_first_.front()->second);
    runs_.erase(oldest_first_.front());
    oldest_first_.pop_front();
  }
}

void SharedRuns::Clear() {
  const std::lock_guard lock(mutex_);
  oldest_first_.clear();
  runs_.clear();
  bytes_ = 0;
}

}  // namespace coppice
