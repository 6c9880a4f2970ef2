// The operation with which a worker takes jobs, or waits for them.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <stop_token>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/operation_runner.h"
#include "storage/state/queue/queues.h"

namespace coppice {

// Leases up to `count` ready jobs of a queue. If there are none and it may wait, it leaves the
// write path until there are, and is then decided again, in the batch of the push that woke it.
struct LeaseJobs {
  struct Result {
    Revision revision = 0;
    std::vector<JobRef> jobs;  // Empty if no job became ready in time.
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view queue;
  size_t count = 1;
  Duration duration = std::chrono::seconds(30);  // How long the leases last.
  Duration wait{};                               // How long to wait if no job is ready.
  Order order = Order::kStrict;
  // The worker runs other jobs beside these, so it may die through no fault of theirs. If such a
  // lease runs out, the job spends no attempt, and becomes suspect.
  bool shared = false;
  // The jobs together must fit in `max_bytes`, but the first is taken however large it is. Each
  // counts as its own bytes plus `job_overhead_bytes`.
  size_t max_bytes = SIZE_MAX;
  size_t job_overhead_bytes = 0;
  // A stop request says that nobody is left to take the jobs. See SubmitLease.
  std::stop_token abandoned;

  // Working state.
  std::shared_ptr<Waiter> waiter;  // Its `queue` is empty until the lease first has to wait.
  Result result;
};

// Use this in place of Submit for a lease that may be abandoned. Abandoning it ends its wait, and
// gives back any jobs that it took meanwhile as if it never had. It then completes with CANCELLED.
void SubmitLease(OperationRunner& runner, LeaseJobs lease, Completion<LeaseJobs> done);

}  // namespace coppice
