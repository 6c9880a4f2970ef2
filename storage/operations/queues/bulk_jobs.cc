#include "storage/operations/queues/bulk_jobs.h"

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// What to do with each selected job. It must take the job out of its state.
using JobChange = absl::FunctionRef<void(const Job&)>;

// The jobs of `queue` in `state` that were at least `min_age` old when the operation started.
struct JobSelection {
  Queue& queue;
  JobState state;
  Duration min_age{};
};

// Without a minimum age every job is old enough, even if the clock has gone back since `since`.
bool IsOldEnough(const JobSelection& selection, Time since, Time now) {
  return selection.min_age <= Duration::zero() || now - since >= selection.min_age;
}

// Changes all selected jobs at once. At most kMaxJobsInOneStep may be in the state.
void ChangeFewJobs(const JobSelection& selection, BulkProgress& progress, Draft& draft,
                   JobChange change) {
  const JobTable& jobs = draft.queues().jobs();
  Backlog& backlog = *selection.queue.backlog;
  for (const JobId id : backlog.FirstFew(selection.state, kMaxJobsInOneStep, jobs)) {
    const Job& job = *jobs.Find(id);
    const Time since = selection.state == JobState::kDead ? job.progress.due : job.terms.pushed_at;
    if (!IsOldEnough(selection, since, draft.now())) continue;

    change(job);
    ++progress.result.jobs;
  }
}

// Changes dead jobs in the order in which they died. Returns false if the work budget ran out.
bool ChangeDeadJobs(const JobSelection& selection, BulkProgress& progress, Draft& draft,
                    JobChange change) {
  while (const std::optional<JobId> first = selection.queue.backlog->First(JobState::kDead)) {
    const Job& job = *draft.queues().FindJob(*first);
    // This is negative for a job that died after the start, which is thus left alone.
    const Duration age_at_start = *progress.started_at - job.progress.due;
    if (age_at_start < selection.min_age) break;
    if (!draft.TryWork()) return false;

    change(job);
    ++progress.result.jobs;
  }
  return true;
}

// Changes ready, delayed or leased jobs. No queue keeps the jobs of one of these states by age, so
// this walks the ids of all queues. Returns false if the work budget ran out.
bool ChangeLivingJobs(const JobSelection& selection, BulkProgress& progress, Draft& draft,
                      JobChange change) {
  Queues& queues = draft.queues();
  const Backlog& backlog = *selection.queue.backlog;
  while (backlog.count(selection.state) > 0) {
    const Job* job = queues.jobs().FirstFrom(std::max(progress.next_id, *backlog.Oldest()));
    if (job == nullptr || job->id() > progress.last_id) break;
    if (!draft.TryWork()) return false;
    progress.next_id = job->id() + 1;

    // The table still has the jobs of a dropped queue until they are collected.
    const bool was_dropped = queues.FindJob(job->id()) == nullptr;
    if (was_dropped) continue;
    if (job->state != selection.state || &queues.QueueOf(*job) != &selection.queue) continue;
    if (!IsOldEnough(selection, job->terms.pushed_at, *progress.started_at)) continue;

    change(*job);
    ++progress.result.jobs;
  }
  return true;
}

// Takes and commits one step of the operation, and asks for another if jobs are left.
absl::Status ChangeSelectedJobs(const JobSelection& selection, BulkProgress& progress, Draft& draft,
                                JobChange change) {
  if (!SettleQueue(selection.queue, draft)) return draft.ContinueLater();

  const bool is_first_step = !progress.started_at;
  if (is_first_step) {
    progress.started_at = draft.now();
    progress.last_id = draft.queues().last_id();
  }

  bool done = true;
  if (is_first_step && selection.queue.backlog->count(selection.state) <= kMaxJobsInOneStep) {
    ChangeFewJobs(selection, progress, draft, change);
  } else if (selection.state == JobState::kDead) {
    done = ChangeDeadJobs(selection, progress, draft, change);
  } else {
    done = ChangeLivingJobs(selection, progress, draft, change);
  }

  progress.result.revision = draft.Commit();
  if (!done) return draft.ContinueLater();
  return absl::OkStatus();
}

// Makes a dead job ready, with no attempt spent and no reason of failure.
void ReviveJob(const Job& job, Draft& draft) {
  Ref<Job> next = job.Next();
  next->progress = {};
  next->failure = {};
  draft.ReplaceJob(&job, std::move(next));
}

}  // namespace

absl::Status RetryJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));

  decided = durable;
  decided.result.revision = draft.revision();
  Queue* found = draft.queues().Find(queue);
  if (found == nullptr) return absl::OkStatus();

  if (!id) {
    const JobSelection all_dead{.queue = *found, .state = JobState::kDead};
    return ChangeSelectedJobs(all_dead, decided, draft,
                              [&](const Job& job) { ReviveJob(job, draft); });
  }

  if (!SettleQueue(*found, draft)) return draft.ContinueLater();
  const Job* job = draft.queues().FindJob(*id);
  const bool is_dead = job != nullptr && job->state == JobState::kDead;
  if (is_dead && &draft.queues().QueueOf(*job) == found) {
    ReviveJob(*job, draft);
    decided.result.jobs = 1;
  }
  decided.result.revision = draft.Commit();
  return absl::OkStatus();
}

absl::Status PurgeJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  if (older_than < Duration::zero()) {
    return absl::InvalidArgumentError("the age must not be negative");
  }

  decided = durable;
  decided.result.revision = draft.revision();
  Queue* found = draft.queues().Find(queue);
  if (found == nullptr) return absl::OkStatus();

  const JobSelection selection{.queue = *found, .state = state, .min_age = older_than};
  return ChangeSelectedJobs(selection, decided, draft,
                            [&](const Job& job) { RemoveJob(job, draft); });
}

}  // namespace coppice
