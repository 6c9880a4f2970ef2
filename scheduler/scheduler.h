// Runs loops in parallel, each on a work-stealing tree of its own.
//
// Any threads may start jobs at once, and a kernel may start another. The caller always works on
// its own job, so a job finishes even if no helper is free. Helpers sleep when there is no job.
// Joining and leaving a job takes a mutex; sharing its work does not.
//
// A job ends early at the first error, exception or stop request. Batches that are running then
// finish first, and an exception is rethrown to the caller.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <stop_token>
#include <thread>
#include <utility>
#include <vector>

#include "scheduler/priority.h"
#include "scheduler/stealing_tree.h"

namespace coppice {

struct JobOptions {
  // The most indices in one call of the kernel. It bounds how late a stop request is noticed.
  size_t max_batch = 4096;
  // A request here ends the job with CANCELLED.
  std::stop_token stop;
};

class Scheduler {
 public:
  // `threads` counts a job's caller, so one helper fewer is started. `priority` is that of the
  // helpers. Throws std::system_error if the system refuses a thread.
  explicit Scheduler(unsigned threads, Priority priority = Priority::kNormal);
  // No job may be running.
  ~Scheduler();

  unsigned threads() const { return helpers_.size() + 1; }

  // Calls `Status kernel(begin, end)` on disjoint batches that cover [0, count).
  template <class Kernel>
  absl::Status TryFor(size_t count, const Kernel& kernel, const JobOptions& options = {}) {
    StealingTree tree(count, options.max_batch);
    const auto run_batch = [&](StealingTree::Partial&, size_t begin, size_t end) {
      return kernel(begin, end);
    };
    return RunJob(tree, count, options.stop, run_batch);
  }

  // Folds batches into values that start as T{} with `Status kernel(T&, begin, end)`, then joins
  // those in index order with `T combine(T, T)`, which must be associative but need not commute.
  template <class T, class Kernel, class Combine>
  absl::StatusOr<T> TryReduce(size_t count, const Kernel& kernel, const Combine& combine,
                              const JobOptions& options = {}) {
    StealingTree tree(count, options.max_batch);
    const auto run_batch = [&](StealingTree::Partial& partial, size_t begin, size_t end) {
      if (!partial) partial = std::make_shared<T>();
      return kernel(*static_cast<T*>(partial.get()), begin, end);
    };
    absl::Status status = RunJob(tree, count, options.stop, run_batch);
    if (!status.ok()) return status;

    T total{};
    tree.ForEachPartial([&](StealingTree::Partial& partial) {
      total = combine(std::move(total), std::move(*static_cast<T*>(partial.get())));
    });
    return total;
  }

  // TryFor, for a kernel that cannot fail.
  template <class Kernel>
  void For(size_t count, const Kernel& kernel) {
    TryFor(count, Infallible(kernel)).IgnoreError();
  }

  // TryReduce, for a kernel that cannot fail.
  template <class T, class Kernel, class Combine>
  T Reduce(size_t count, const Kernel& kernel, const Combine& combine) {
    return *TryReduce<T>(count, Infallible(kernel), combine);
  }

 private:
  using RunBatch =
      absl::FunctionRef<absl::Status(StealingTree::Partial&, size_t begin, size_t end)>;
  struct Job;

  // Wraps a kernel that returns nothing in one that returns OK.
  template <class Kernel>
  static auto Infallible(const Kernel& kernel) {
    return [&kernel](auto&&... arguments) {
      kernel(arguments...);
      return absl::OkStatus();
    };
  }

  // Works on the tree, with any helpers that are free, and returns when all of them have left it.
  absl::Status RunJob(StealingTree& tree, size_t count, const std::stop_token& stop,
                      RunBatch run_batch);
  void Offer(Job& job);
  void WithdrawAndWaitForHelpers(Job& job);

  // The body of each helper thread.
  void RunHelper();
  void StopHelpers();

  std::mutex mutex_;  // Guards `offered_`, `stopping_` and each job's count of helpers.
  std::condition_variable job_offered_;
  std::condition_variable helper_left_;
  std::vector<Job*> offered_;  // Jobs that may have work to steal.
  bool stopping_ = false;
  std::vector<std::thread> helpers_;
};

}  // namespace coppice
