#pragma once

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

// Takes ready jobs. If there are none and it may wait, it leaves the write path until there are,
// and is then decided again: in the batch of the push that woke it.
struct LeaseJobs {
  struct Result {
    Revision revision = 0;
    std::vector<JobRef> jobs;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view queue;
  size_t count = 1;
  Duration duration = std::chrono::seconds(30);
  Duration wait{};
  Order order = Order::kStrict;
  // The worker runs other jobs beside these, so it may die through no fault of theirs. If such a
  // lease runs out, the job spends no attempt, and becomes suspect.
  bool shared = false;
  // The jobs after the first fit in this, each counted as its bytes and `job_overhead_bytes`.
  size_t max_bytes = SIZE_MAX;
  size_t job_overhead_bytes = 0;
  // Says that nobody is left to take the jobs.
  std::stop_token abandoned;

  std::shared_ptr<Waiter> waiter;
  Result result;
};

// Submit, for a lease that may be abandoned. That ends its wait, and gives back the jobs that it
// took meanwhile as if it never had. It then completes with CANCELLED.
void SubmitLease(OperationRunner& runner, LeaseJobs lease, Completion<LeaseJobs> done);

}  // namespace coppice
