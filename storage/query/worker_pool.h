// The states of the threads that work on one job, for work that may be done in any order. A batch
// borrows any state that is idle. So there are no more states than threads, however often work is
// stolen. Any threads may call Lend at once.
#pragma once

#include <absl/status/status.h>

#include <functional>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace coppice::query {

template <class Worker>
class WorkerPool {
 public:
  explicit WorkerPool(std::function<std::unique_ptr<Worker>()> make) : make_(std::move(make)) {}

  // Returns what `Status task(Worker&)` does.
  template <class Task>
  absl::Status Lend(const Task& task) {
    std::unique_ptr<Worker> worker = Take();
    absl::Status status = task(*worker);
    const std::lock_guard lock(mutex_);
    idle_.push_back(std::move(worker));
    return status;
  }

  // Takes an idle worker out of the pool, or makes one. It prefers the one that became idle last,
  // which is most likely the one that this thread had, and still has in its cache.
  std::unique_ptr<Worker> Take() {
    std::unique_ptr<Worker> worker = TakeIdle();
    return worker != nullptr ? std::move(worker) : make_();
  }

  // Returns null if none is idle.
  std::unique_ptr<Worker> TakeIdle() {
    const std::lock_guard lock(mutex_);
    if (idle_.empty()) return nullptr;
    std::unique_ptr<Worker> worker = std::move(idle_.back());
    idle_.pop_back();
    return worker;
  }

 private:
  const std::function<std::unique_ptr<Worker>()> make_;
  std::mutex mutex_;  // Guards `idle_`.
  std::vector<std::unique_ptr<Worker>> idle_;
};

}  // namespace coppice::query
