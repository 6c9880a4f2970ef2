#include "scheduler/scheduler.h"

#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <exception>

namespace coppice {

// One parallel loop. It lives on the stack of its caller, who waits for the last helper to leave.
struct Scheduler::Job {
  // Runs batches until none is left or the job has failed.
  void Work() noexcept {
    // The `try` is around the whole tree because the tree allocates, and so can throw too.
    try {
      tree.Work([this](StealingTree::Partial& partial, size_t begin, size_t end) {
        return TryRunBatch(partial, begin, end);
      });
    } catch (...) {
      if (TryBeFirstToFail()) exception = std::current_exception();
    }
  }

  // Returns false if the job has failed, in this batch or in another.
  bool TryRunBatch(StealingTree::Partial& partial, size_t begin, size_t end) {
    if (failed.load()) return false;

    absl::Status outcome = stop.stop_requested() ? absl::CancelledError("the job was cancelled")
                                                 : run_batch(partial, begin, end);
    if (outcome.ok()) return true;

    if (TryBeFirstToFail()) status = std::move(outcome);
    return false;
  }

  // Marks the job as failed. Only the one worker that gets true may write `status` or `exception`.
  bool TryBeFirstToFail() { return !failed.exchange(true); }

  StealingTree& tree;
  const std::stop_token& stop;
  RunBatch run_batch;
  std::atomic<bool> failed{false};
  absl::Status status;
  std::exception_ptr exception;
  unsigned helpers = 0;  // How many are working on it. Guarded by the scheduler's mutex.
};

Scheduler::Scheduler(unsigned threads, Priority priority) {
  try {
    for (unsigned i = 1; i < threads; ++i) {
      helpers_.emplace_back([this, priority] {
        if (priority == Priority::kLow) LowerPriority();
        RunHelper();
      });
    }
  } catch (...) {
    StopHelpers();
    throw;
  }
}

Scheduler::~Scheduler() { StopHelpers(); }

void Scheduler::StopHelpers() {
  {
    std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  job_offered_.notify_all();
  for (std::thread& helper : helpers_) helper.join();
}

absl::Status Scheduler::RunJob(StealingTree& tree, size_t count, const std::stop_token& stop,
                               RunBatch run_batch) {
  Job job{.tree = tree, .stop = stop, .run_batch = run_batch};
  const bool can_be_shared = count > 1 && !helpers_.empty();
  if (can_be_shared) Offer(job);
  job.Work();
  if (can_be_shared) WithdrawAndWaitForHelpers(job);

  if (job.exception) std::rethrow_exception(job.exception);
  return job.status;
}

void Scheduler::Offer(Job& job) {
  {
    std::lock_guard lock(mutex_);
    offered_.push_back(&job);
  }
  job_offered_.notify_all();
}

void Scheduler::WithdrawAndWaitForHelpers(Job& job) {
  std::unique_lock lock(mutex_);
  std::erase(offered_, &job);
  helper_left_.wait(lock, [&] { return job.helpers == 0; });
}

void Scheduler::RunHelper() {
  pthread_setname_np(pthread_self(), "helper");
  std::unique_lock lock(mutex_);
  while (true) {
    job_offered_.wait(lock, [this] { return stopping_ || !offered_.empty(); });
    if (stopping_) return;

    // Joining the job with the fewest helpers spreads them evenly.
    Job& job = **std::ranges::min_element(offered_, {}, &Job::helpers);
    ++job.helpers;
    lock.unlock();
    job.Work();
    lock.lock();

    // This helper found nothing more to take, so no other one needs to look.
    std::erase(offered_, &job);
    --job.helpers;
    if (job.helpers == 0) helper_left_.notify_all();
  }
}

}  // namespace coppice
