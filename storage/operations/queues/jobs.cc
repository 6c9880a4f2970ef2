#include "storage/operations/queues/jobs.h"

#include <algorithm>
#include <chrono>
#include <span>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

Duration BackoffAfter(uint32_t attempts) {
  const std::chrono::seconds doubled(1 << std::min<uint32_t>(attempts - 1, 12));
  return std::min<Duration>(doubled, std::chrono::hours(1));
}

template <class Change>
absl::Status ChangeLeased(std::span<const std::string_view> leases, Draft& draft,
                          LeaseChanges& result, const Change& change) {
  COPPICE_RETURN_IF_ERROR(CheckOperationCount(leases.size()));
  draft.ExpectJobChanges(leases.size());
  for (size_t i = 0; i < leases.size(); ++i) {
    COPPICE_ASSIGN_OR_RETURN(const Job* job, FindLeased(leases[i], draft));
    job != nullptr ? change(*job) : result.lost.push_back(i);
  }
  result.revision = draft.Commit();
  return absl::OkStatus();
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
  return ChangeLeased(leases, draft, result, [&](const Job& job) { draft.ReplaceJob(&job, {}); });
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
    const std::string_view kept = draft.Grow(reason.size()).ok() ? reason : std::string_view();
    result.job = JobRef::Share(&FailAttempt(*job, kept, ready_at, draft));
    result.ready_at = ready_at;
  }
  result.revision = draft.Commit();
  return absl::OkStatus();
}

absl::Status CancelJob::Decide(Draft& draft) {
  const Job* job = draft.queues().FindJob(id);
  const auto has_job = [&](const std::string& name) {
    return draft.queues().Find(name) == &draft.queues().QueueOf(*job);
  };
  if (job != nullptr && within && std::ranges::none_of(*within, has_job)) job = nullptr;
  if (job != nullptr) draft.ReplaceJob(job, {});
  result = {draft.Commit(), job != nullptr};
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
