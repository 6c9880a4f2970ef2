#include "storage/operations/job_steps.h"

#include <fmt/core.h>

#include <string>
#include <utility>

#include "storage/limits.h"
#include "storage/status_macros.h"

namespace coppice {
namespace {

// About what each takes besides its bytes.
constexpr size_t kJobOverheadBytes = 160;
constexpr size_t kQueueOverheadBytes = 2048;

bool HasRunOut(const Job& job, Time now) {
  return job.progress.stage == JobProgress::Stage::kLeased && job.progress.due <= now;
}

// What is ready now stays so even if the clock goes back.
Time DueAt(Time ready_at, Time now) { return ready_at <= now ? Time() : ready_at; }

// The lease itself was the pause, so the job is ready at once.
const Job& RunOut(const Job& job, Draft& draft) {
  return FailAttempt(job, "the lease ran out", job.progress.due, draft);
}

}  // namespace

absl::StatusOr<Queue*> OpenQueue(std::string_view name, Draft& draft) {
  if (Queue* queue = draft.queues().Find(name)) return queue;
  COPPICE_RETURN_IF_ERROR(CheckName(name));
  if (draft.queues().name_count() >= kMaxQueueNames) {
    return absl::ResourceExhaustedError(fmt::format(
        "the server has {} queue names, which is the limit; drop some", kMaxQueueNames));
  }
  COPPICE_RETURN_IF_ERROR(draft.Grow(kQueueOverheadBytes));
  return &draft.CreateQueue(name);
}

absl::StatusOr<Pushed> PushJob(const NewJob& job, Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckSize("payload", job.payload, kMaxValueBytes));
  COPPICE_RETURN_IF_ERROR(CheckSize("de-duplication key", job.dedupe_key, kMaxJobNoteBytes));
  COPPICE_ASSIGN_OR_RETURN(const Time ready_at, TimeAfter(draft.now(), job.delay, "delay"));
  Queue* queue = draft.queues().Find(job.queue);
  if (queue == nullptr) COPPICE_RETURN_IF_ERROR(CheckName(job.queue));

  const std::string key = Job::ScopedKey(job.queue, job.dedupe_key);
  const Job* holder = key.empty() ? nullptr : draft.queues().FindByKey(key);
  if (holder != nullptr && !(HasRunOut(*holder, draft.now()) && holder->on_last_attempt())) {
    return Pushed{holder->id(), true};
  }
  COPPICE_RETURN_IF_ERROR(
      draft.Grow(heap::Footprint(key.size() + job.payload.size()) + kJobOverheadBytes));
  if (queue == nullptr) {
    COPPICE_ASSIGN_OR_RETURN(queue, OpenQueue(job.queue, draft));
  }
  if (holder != nullptr) RunOut(*holder, draft);

  const JobId id = draft.queues().last_id() + 1;
  const Time due = DueAt(ready_at, draft.now());
  draft.ReplaceJob(nullptr,
                   Ref<Job>::Adopt(new Job{{},
                                           {id, job.priority, job.max_attempts, draft.now()},
                                           {.holds_key = !key.empty(), .due = due},
                                           Entry::Make(key, job.payload, id)}),
                   queue);
  return Pushed{id};
}

absl::StatusOr<const Job*> FindLeased(std::string_view token, Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const LeaseToken lease, LeaseToken::Parse(token));
  const Job* job = draft.queues().FindJob(lease.id);
  const bool held = job != nullptr && job->progress.stage == JobProgress::Stage::kLeased &&
                    job->progress.nonce == lease.nonce && draft.now() < job->progress.due;
  return held ? job : nullptr;
}

const Job& FailAttempt(const Job& job, std::string_view reason, Time ready_at, Draft& draft) {
  Ref<Job> next = job.Next();
  next->SetReason(reason);
  next->progress.nonce = 0;
  if (job.on_last_attempt()) {
    next->progress.stage = JobProgress::Stage::kDead;
    next->progress.due = std::min(job.progress.due, draft.now());
    next->progress.holds_key = false;
  } else {
    next->progress.stage = JobProgress::Stage::kWaiting;
    next->progress.due = DueAt(ready_at, draft.now());
  }
  return *draft.ReplaceJob(&job, std::move(next));
}

size_t SettleQueue(Queue& queue, Draft& draft, size_t limit) {
  Queues& queues = draft.queues();
  if (queue.backlog->alarm > draft.now()) return 0;
  size_t count = queues.Promote(queue, draft.now(), limit);
  for (; count < limit && draft.may_do_upkeep(); ++count) {
    const std::optional<JobId> first = queue.backlog->First(JobState::kLeased);
    const Job* job = first ? queues.FindJob(*first) : nullptr;
    if (job == nullptr || !HasRunOut(*job, draft.now())) break;
    RunOut(*job, draft);
  }
  draft.CommitUpkeep();
  queues.ResetAlarm(queue);
  return count;
}

}  // namespace coppice
