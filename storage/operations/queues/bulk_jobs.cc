#include "storage/operations/queues/bulk_jobs.h"

#include <absl/functional/function_ref.h>

#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

using JobChange = absl::FunctionRef<void(const Job&)>;

// The jobs of `queue` in `state` that were at least `age` old when the operation started.
struct Selection {
  Queue& queue;
  JobState state;
  Duration age{};
};

void ChangeFew(const Selection& few, BulkProgress& progress, Draft& draft, JobChange change) {
  const JobTable& jobs = draft.queues().jobs();
  for (const JobId id : few.queue.backlog->FirstFew(few.state, kMaxJobsInOneStep, jobs)) {
    const Job& job = *jobs.Find(id);
    const Time since = few.state == JobState::kDead ? job.progress.due : job.terms.pushed_at;
    if (few.age > Duration::zero() && draft.now() - since < few.age) continue;
    change(job);
    ++progress.result.jobs;
  }
}

// This and the next return false if they stopped for lack of work budget.
bool ChangeDead(const Selection& dead, BulkProgress& progress, Draft& draft, JobChange change) {
  while (const std::optional<JobId> first = dead.queue.backlog->First(JobState::kDead)) {
    const Job& job = *draft.queues().FindJob(*first);
    if (*progress.started_at - job.progress.due < dead.age) break;
    if (!draft.TryWork()) return false;
    change(job);
    ++progress.result.jobs;
  }
  return true;
}

// No queue keeps these by age, so it goes through the ids of all queues.
bool ChangeLiving(const Selection& living, BulkProgress& progress, Draft& draft, JobChange change) {
  Queues& queues = draft.queues();
  const Backlog& backlog = *living.queue.backlog;
  while (backlog.count(living.state) > 0) {
    const Job* job = queues.jobs().FirstFrom(std::max(progress.next_id, *backlog.Oldest()));
    if (job == nullptr || job->id() > progress.last_id) break;
    if (!draft.TryWork()) return false;
    progress.next_id = job->id() + 1;
    const bool was_dropped = queues.FindJob(job->id()) == nullptr;
    if (was_dropped || job->state != living.state || &queues.QueueOf(*job) != &living.queue) {
      continue;
    }
    if (living.age > Duration::zero() && *progress.started_at - job->terms.pushed_at < living.age) {
      continue;
    }
    change(*job);
    ++progress.result.jobs;
  }
  return true;
}

// One step. `change` must take the job out of the state.
absl::Status ChangeAll(const Selection& selection, BulkProgress& progress, Draft& draft,
                       JobChange change) {
  if (!SettleQueue(selection.queue, draft)) return draft.ContinueLater();
  const bool is_first_step = !progress.started_at;
  if (is_first_step) {
    progress.started_at = draft.now();
    progress.last_id = draft.queues().last_id();
  }
  bool done = true;
  if (is_first_step && selection.queue.backlog->count(selection.state) <= kMaxJobsInOneStep) {
    ChangeFew(selection, progress, draft, change);
  } else if (selection.state == JobState::kDead) {
    done = ChangeDead(selection, progress, draft, change);
  } else {
    done = ChangeLiving(selection, progress, draft, change);
  }
  progress.result.revision = draft.Commit();
  return done ? absl::OkStatus() : draft.ContinueLater();
}

}  // namespace

absl::Status RetryJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  decided = durable;
  decided.result.revision = draft.revision();
  Queue* found = draft.queues().Find(queue);
  if (found == nullptr) return absl::OkStatus();

  const auto revive = [&](const Job& job) {
    Ref<Job> next = job.Next();
    next->progress = {};
    next->failure = {};
    draft.ReplaceJob(&job, std::move(next));
  };
  if (!id) return ChangeAll({*found, JobState::kDead}, decided, draft, revive);

  if (!SettleQueue(*found, draft)) return draft.ContinueLater();
  const Job* job = draft.queues().FindJob(*id);
  if (job != nullptr && job->state == JobState::kDead && &draft.queues().QueueOf(*job) == found) {
    revive(*job);
    decided.result.jobs = 1;
  }
  decided.result.revision = draft.Commit();
  return absl::OkStatus();
}

absl::Status PurgeJobs::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  if (older_than < Duration::zero())
    return absl::InvalidArgumentError("the age must not be negative");
  decided = durable;
  decided.result.revision = draft.revision();
  Queue* found = draft.queues().Find(queue);
  if (found == nullptr) return absl::OkStatus();
  return ChangeAll({*found, state, older_than}, decided, draft,
                   [&](const Job& job) { draft.ReplaceJob(&job, {}); });
}

}  // namespace coppice
