#include "storage/operations/queues/lease.h"

#include <fmt/core.h>

#include <functional>
#include <string>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/queues/job_steps.h"

namespace coppice {
namespace {

absl::Status LeaseAbandonedError() { return absl::CancelledError("the lease was abandoned"); }

// Wakes an abandoned lease if it is waiting, so that it is decided again and completes.
struct EndLeaseWait {
  absl::Status Decide(Draft& draft) {
    const bool is_waiting = waiter->position.has_value();
    if (is_waiting) draft.queues().WakeWaiter(*waiter);
    return absl::OkStatus();
  }
  bool Finish() const { return true; }

  // Arguments.
  std::shared_ptr<Waiter> waiter;
};

// Releases the jobs that an abandoned lease took, unless they have left that lease since.
struct ReleaseAbandonedJobs {
  absl::Status Decide(Draft& draft) {
    for (const JobRef& leased : jobs) {
      const Job* job = draft.queues().FindJob(leased->id());
      const bool has_same_lease = job != nullptr && job->progress.nonce == leased->progress.nonce;
      if (has_same_lease) ReleaseJob(*job, draft);
    }
    draft.Commit();
    return absl::OkStatus();
  }
  bool Finish() const { return true; }

  // Arguments.
  std::vector<JobRef> jobs;
};

// What a job counts towards `lease.max_bytes`.
size_t LeasedBytesOf(const Job& job, const LeaseJobs& lease) {
  return lease.job_overhead_bytes + job.payload().size() + job.body->key().size() +
         job.reason().size();
}

// Leases as many ready jobs as `lease` has room for, and adds them to its result.
void TakeReadyJobs(LeaseJobs& lease, Queue& queue, Time ends_at, Draft& draft) {
  const std::vector<const Job*> popped =
      queue.backlog->PopReady(lease.order, lease.count, draft.queues().jobs());
  lease.result.jobs.reserve(popped.size());
  draft.ExpectJobChanges(popped.size());

  size_t bytes = 0;
  for (const Job* job : popped) {
    bytes += LeasedBytesOf(*job, lease);
    const bool is_first = job == popped.front();
    if (bytes > lease.max_bytes && !is_first) {
      // Put it back among the ready jobs, unchanged.
      queue.backlog->Change(job, job, draft.now());
      continue;
    }

    Ref<Job> next = job->Next();
    next->progress.stage = JobProgress::Stage::kLeased;
    next->progress.shared = lease.shared;
    next->progress.due = ends_at;
    next->progress.nonce = LeaseToken::NewNonce();
    ++next->progress.attempts;
    const Job* leased = draft.ReplaceJob(job, std::move(next));
    lease.result.jobs.push_back(JobRef::Share(leased));
  }
}

// Makes a lease that found no job wait for one, unless its time is up. Only the first call uses
// `until`, so a lease that is woken and finds nothing keeps its first deadline.
absl::Status WaitForJobs(LeaseJobs& lease, Time until, Draft& draft) {
  if (!lease.waiter) lease.waiter = std::make_shared<Waiter>();
  Waiter& waiter = *lease.waiter;
  const bool is_first_wait = waiter.queue.empty();
  if (is_first_wait) {
    waiter = {.queue = std::string(lease.queue), .wanted = lease.count, .until = until};
  }

  const Waiters& waiters = draft.queues().waiters();
  if (waiter.until <= draft.now() || waiters.closed()) return absl::OkStatus();
  if (waiters.size() >= kMaxWaitingLeases) {
    return absl::ResourceExhaustedError(
        fmt::format("{} leases are waiting, which is the limit", kMaxWaitingLeases));
  }
  draft.Wait(waiter);
  return absl::OkStatus();
}

}  // namespace

absl::Status LeaseJobs::Decide(Draft& draft) {
  Queues& queues = draft.queues();
  Queue* found = queues.Find(queue);
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  COPPICE_RETURN_IF_ERROR(CheckJobCount(count));
  COPPICE_ASSIGN_OR_RETURN(const Time ends_at,
                           DeadlineAfter(draft.now(), duration, "lease's duration"));
  COPPICE_ASSIGN_OR_RETURN(const Time wait_until, TimeAfter(draft.now(), wait, "wait"));

  if (abandoned.stop_requested()) {
    // It may have been woken for a job, which must then go to the next in line.
    if (found != nullptr) queues.MarkForWaking(*found);
    return LeaseAbandonedError();
  }

  result = {};
  if (found != nullptr) {
    if (!SettleQueue(*found, draft)) return draft.ContinueLater();
    if (!found->paused) TakeReadyJobs(*this, *found, ends_at, draft);
    // It may have been woken for more jobs than it took, and those too must go to the next in line.
    if (result.jobs.size() < count) queues.MarkForWaking(*found);
  }
  result.revision = draft.Commit();

  if (!result.jobs.empty() || wait == Duration::zero()) return absl::OkStatus();
  return WaitForJobs(*this, wait_until, draft);
}

// NOLINTBEGIN(performance-unnecessary-value-param): the check does not see the moves.
void SubmitLease(OperationRunner& runner, LeaseJobs lease, Completion<LeaseJobs> done) {
  using StopCallback = std::stop_callback<std::function<void()>>;

  std::unique_ptr<StopCallback> on_abandoned;
  if (lease.wait > Duration::zero()) {
    lease.waiter = std::make_shared<Waiter>();
    // Destroying a stop callback waits until it has returned. So this one only posts: Submit could
    // go on to complete other leases, and so to wait for their callbacks.
    on_abandoned = std::make_unique<StopCallback>(
        lease.abandoned,
        [&runner, waiter = lease.waiter] { runner.Post(EndLeaseWait{.waiter = waiter}); });
  }

  // The completion owns the stop callback, which is thus registered until the lease has completed.
  auto complete = [&runner, abandoned = lease.abandoned, on_abandoned = std::move(on_abandoned),
                   done = std::move(done)](absl::StatusOr<LeaseJobs::Result> result) mutable {
    if (result.ok() && abandoned.stop_requested()) {
      runner.Post(ReleaseAbandonedJobs{.jobs = std::move(result->jobs)});
      result = LeaseAbandonedError();
    }
    std::move(done)(std::move(result));
  };
  runner.Submit(std::move(lease), std::move(complete));
}
// NOLINTEND(performance-unnecessary-value-param)

}  // namespace coppice
