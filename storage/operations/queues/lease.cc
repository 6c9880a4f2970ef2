#include "storage/operations/queues/lease.h"

#include <fmt/core.h>

#include <functional>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/operations/queues/job_steps.h"

namespace coppice {
namespace {

absl::Status Abandoned() { return absl::CancelledError("the lease was abandoned"); }

struct EndWait {
  absl::Status Decide(Draft& draft) {
    if (waiter->place) draft.queues().WakeWaiter(*waiter);
    return absl::OkStatus();
  }
  bool Finish() const { return true; }

  std::shared_ptr<Waiter> waiter;
};

struct GiveBack {
  absl::Status Decide(Draft& draft) {
    for (const JobRef& leased : jobs) {
      const Job* job = draft.queues().FindJob(leased->id());
      if (job != nullptr && job->progress.nonce == leased->progress.nonce) ReleaseJob(*job, draft);
    }
    draft.Commit();
    return absl::OkStatus();
  }
  bool Finish() const { return true; }

  std::vector<JobRef> jobs;
};

void Take(LeaseJobs& lease, Queue& queue, Time ends_at, Draft& draft) {
  const std::vector<const Job*> popped =
      queue.backlog->PopReady(lease.order, lease.count, draft.queues().jobs());
  lease.result.jobs.reserve(popped.size());
  draft.ExpectJobChanges(popped.size());
  for (size_t i = 0, bytes = 0; i < popped.size(); ++i) {
    const Job& job = *popped[i];
    bytes += lease.job_overhead_bytes + job.payload().size() + job.body->key().size() +
             job.reason().size();
    if (bytes > lease.max_bytes && i > 0) {
      queue.backlog->Change(&job, &job, draft.now());
      continue;
    }
    Ref<Job> next = job.Next();
    next->progress.stage = JobProgress::Stage::kLeased;
    next->progress.shared = lease.shared;
    next->progress.due = ends_at;
    next->progress.nonce = LeaseToken::NewNonce();
    ++next->progress.attempts;
    lease.result.jobs.push_back(JobRef::Share(draft.ReplaceJob(&job, std::move(next))));
  }
}

}  // namespace

absl::Status LeaseJobs::Decide(Draft& draft) {
  Queues& queues = draft.queues();
  Queue* found = queues.Find(queue);
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  COPPICE_RETURN_IF_ERROR(CheckJobCount(count));
  COPPICE_ASSIGN_OR_RETURN(const Time ends_at,
                           DeadlineAfter(draft.now(), duration, "lease's duration"));
  COPPICE_ASSIGN_OR_RETURN(const Time until, TimeAfter(draft.now(), wait, "wait"));
  if (abandoned.stop_requested()) {
    // It may have been woken for a job, which is now for the next in line.
    if (found != nullptr) queues.MarkForWaking(*found);
    return Abandoned();
  }

  result = {};
  if (found != nullptr) {
    if (!SettleQueue(*found, draft)) return draft.ContinueLater();
    if (!found->paused) Take(*this, *found, ends_at, draft);
    if (result.jobs.size() < count) queues.MarkForWaking(*found);
  }
  result.revision = draft.Commit();
  if (!result.jobs.empty() || wait == Duration::zero()) return absl::OkStatus();

  if (!waiter) waiter = std::make_shared<Waiter>();
  if (waiter->queue.empty()) *waiter = {std::string(queue), count, until};
  if (waiter->until <= draft.now() || queues.waiters().closed()) return absl::OkStatus();
  if (queues.waiters().size() >= kMaxWaitingLeases) {
    return absl::ResourceExhaustedError(
        fmt::format("{} leases are waiting, which is the limit", kMaxWaitingLeases));
  }
  draft.Wait(*waiter);
  return absl::OkStatus();
}

// NOLINTBEGIN(performance-unnecessary-value-param): it does not see the moves.
void SubmitLease(OperationRunner& runner, LeaseJobs lease, Completion<LeaseJobs> done) {
  std::unique_ptr<std::stop_callback<std::function<void()>>> on_abandoned;
  if (lease.wait > Duration::zero()) {
    lease.waiter = std::make_shared<Waiter>();
    // Ending a callback waits for it, so it must not go on to end other leases.
    on_abandoned = std::make_unique<decltype(on_abandoned)::element_type>(
        lease.abandoned, [&runner, waiter = lease.waiter] { runner.Post(EndWait{waiter}); });
  }
  auto complete = [&runner, abandoned = lease.abandoned, on_abandoned = std::move(on_abandoned),
                   done = std::move(done)](absl::StatusOr<LeaseJobs::Result> result) mutable {
    if (result.ok() && abandoned.stop_requested()) {
      runner.Post(GiveBack{std::move(result->jobs)});
      result = Abandoned();
    }
    std::move(done)(std::move(result));
  };
  runner.Submit(std::move(lease), std::move(complete));
}
// NOLINTEND(performance-unnecessary-value-param)

}  // namespace coppice
