#include "storage/operations/queues/jobs.h"

#include <algorithm>
#include <chrono>
#include <span>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

constexpr std::chrono::hours kLongestBackoff{1};
// This many doublings of a second pass kLongestBackoff. Stopping there avoids an overflow.
constexpr uint32_t kMaxBackoffDoublings = 12;

// One second after the first attempt, and twice as long after each further one.
Duration BackoffAfter(uint32_t attempts) {
  const uint32_t doublings = std::min(attempts - 1, kMaxBackoffDoublings);
  const std::chrono::seconds backoff(1 << doublings);
  return std::min<Duration>(backoff, kLongestBackoff);
}

// Calls `change(job)` for each lease that is still held, notes the others as lost, and commits.
template <class Change>
absl::Status ChangeLeased(std::span<const std::string_view> leases, Draft& draft,
                          LeaseChanges& result, const Change& change) {
  COPPICE_RETURN_IF_ERROR(CheckOperationCount(leases.size()));
  draft.ExpectJobChanges(leases.size());

  for (size_t i = 0; i < leases.size(); ++i) {
    COPPICE_ASSIGN_OR_RETURN(const Job* job, FindLeased(leases[i], draft));
    if (job != nullptr) {
      change(*job);
    } else {
      result.lost.push_back(i);
    }
  }
  result.revision = draft.Commit();
  return absl::OkStatus();
}

bool IsInAnyQueueOf(const Job& job, std::span<const std::string> names, Queues& queues) {
  return std::ranges::any_of(
      names, [&](const std::string& name) { return queues.Find(name) == &queues.QueueOf(job); });
}

}  // namespace

absl::Status PushJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  COPPICE_RETURN_IF_ERROR(CheckOperationCount(jobs.size()));

  result.jobs.resize(jobs.size());
  draft.ExpectJobChanges(jobs.size());
  for (size_t i = 0; i < jobs.size(); ++i) {
    const absl::StatusOr<Pushed> pushed = PushJob(jobs[i], draft);
    if (!pushed.ok()) return AboutItem("job", i, jobs.size(), pushed.status());
    result.jobs[i] = *pushed;
  }
  result.revision = draft.Commit();
  return absl::OkStatus();
}

absl::Status AckJobs::Decide(Draft& draft) {
  result = {};
  return ChangeLeased(leases, draft, result, [&](const Job& job) { RemoveJob(job, draft); });
}

absl::Status ReleaseJobs::Decide(Draft& draft) {
  result = {};
  return ChangeLeased(leases, draft, result, [&](const Job& job) { ReleaseJob(job, draft); });
}

absl::Status ExtendLeases::Decide(Draft& draft) {
  result = {};
  COPPICE_ASSIGN_OR_RETURN(result.ends_at,
                           DeadlineAfter(draft.now(), duration, "lease's duration"));
  return ChangeLeased(leases, draft, result, [&](const Job& job) {
    Ref<Job> next = job.Next();
    next->progress.due = result.ends_at;
    draft.ReplaceJob(&job, std::move(next));
  });
}

absl::Status NackJob::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckSize("reason", reason, kMaxJobNoteBytes));
  COPPICE_ASSIGN_OR_RETURN(Time ready_at,
                           TimeAfter(draft.now(), delay.value_or(Duration()), "delay"));
  COPPICE_ASSIGN_OR_RETURN(const Job* job, FindLeased(lease, draft));

  result = {};
  if (job != nullptr) {
    if (!delay) ready_at += BackoffAfter(job->progress.attempts);
    // A nack must work when memory or the disk is full, so it then goes without its reason.
    const bool reason_fits = draft.ChargeBudgets(reason.size()).ok();
    const std::string_view kept_reason = reason_fits ? reason : std::string_view();
    const Job& failed = FailAttempt(*job, kept_reason, ready_at, draft);
    result.job = JobRef::Share(&failed);
    result.ready_at = ready_at;
  }
  result.revision = draft.Commit();
  return absl::OkStatus();
}

absl::Status CancelJob::Decide(Draft& draft) {
  const Job* job = draft.queues().FindJob(id);
  const bool found = job != nullptr && (!within || IsInAnyQueueOf(*job, *within, draft.queues()));
  if (found) RemoveJob(*job, draft);
  result.revision = draft.Commit();
  result.jobs = found ? 1 : 0;
  return absl::OkStatus();
}

absl::Status PeekJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  COPPICE_RETURN_IF_ERROR(CheckJobCount(limit));

  result = {};
  if (Queue* found = draft.queues().Find(queue)) {
    if (!SettleQueue(*found, draft)) return draft.ContinueLater();
    result.total = found->backlog->count(state);
    for (const JobId id : found->backlog->FirstFew(state, limit, draft.queues().jobs())) {
      result.jobs.push_back(JobRef::Share(draft.queues().FindJob(id)));
    }
  }
  result.revision = draft.revision();
  return absl::OkStatus();
}

}  // namespace coppice
