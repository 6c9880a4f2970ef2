#include "storage/operations/queues/job_steps.h"

#include <fmt/core.h>

#include <string>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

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

bool EndedWhileTheServerWasDown(const Job& job, const Draft& draft) {
  return job.progress.due < draft.queues().served_from();
}

bool RunningOutSpendsAnAttempt(const Job& job, const Draft& draft) {
  return !job.progress.shared && !EndedWhileTheServerWasDown(job, draft);
}

bool IsDeadByNow(const Job& job, const Draft& draft) {
  return HasRunOut(job, draft.now()) && job.on_last_attempt() &&
         RunningOutSpendsAnAttempt(job, draft);
}

Ref<Job> AsBeforeItsLease(const Job& job) {
  Ref<Job> next = job.Next();
  next->progress = {.holds_key = job.progress.holds_key,
                    .suspect = job.progress.suspect,
                    .attempts = job.progress.attempts - 1};
  return next;
}

Ref<Job> AfterFailure(const Job& job, std::string_view reason, Time ready_at, Time now) {
  Ref<Job> next = job.Next();
  next->SetReason(reason);
  next->progress = {.attempts = job.progress.attempts};
  if (job.on_last_attempt()) {
    next->progress.stage = JobProgress::Stage::kDead;
    next->progress.due = std::min(job.progress.due, now);
  } else {
    next->progress.holds_key = job.progress.holds_key;
    next->progress.due = DueAt(ready_at, now);
  }
  return next;
}

// The lease itself was the pause, so the job is ready at once.
void RunOut(const Job& job, Draft& draft) {
  Ref<Job> next;
  if (RunningOutSpendsAnAttempt(job, draft)) {
    next = AfterFailure(job, "the lease ran out", job.progress.due, draft.now());
    next->progress.suspect = job.progress.suspect;
  } else {
    next = AsBeforeItsLease(job);
    next->progress.suspect |= !EndedWhileTheServerWasDown(job, draft);
  }
  draft.ReplaceJob(&job, std::move(next));
}

// The first job in that state, if its time has come.
const Job* FindDue(const Queue& queue, JobState state, Draft& draft) {
  const std::optional<JobId> first = queue.backlog->First(state);
  const Job* job = first ? draft.queues().FindJob(*first) : nullptr;
  return job != nullptr && job->progress.due <= draft.now() ? job : nullptr;
}

bool SettleDueJobs(const Queue& queue, Draft& draft) {
  while (const Job* job = FindDue(queue, JobState::kDelayed, draft)) {
    if (!draft.TryWork()) return false;
    draft.queues().Promote(*job, draft.now());
  }
  if (!draft.may_do_upkeep()) return true;
  while (const Job* job = FindDue(queue, JobState::kLeased, draft)) {
    if (!draft.TryWork()) return false;
    RunOut(*job, draft);
  }
  return true;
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
  if (holder != nullptr && !IsDeadByNow(*holder, draft)) return Pushed{holder->id(), true};
  COPPICE_RETURN_IF_ERROR(
      draft.Grow(heap::Footprint(key.size() + job.payload.size()) + kJobOverheadBytes));
  const JobId id = draft.queues().last_id() + 1;
  EntryRef body = Entry::TryMake(key, job.payload, id);
  if (!body) return OutOfMemory();
  if (queue == nullptr) {
    COPPICE_ASSIGN_OR_RETURN(queue, OpenQueue(job.queue, draft));
  }
  if (holder != nullptr) RunOut(*holder, draft);

  const Time due = DueAt(ready_at, draft.now());
  draft.ReplaceJob(nullptr,
                   Ref<Job>::Adopt(new Job{{},
                                           {id, job.priority, job.max_attempts, draft.now()},
                                           {.holds_key = !key.empty(), .due = due},
                                           std::move(body)}),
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
  return *draft.ReplaceJob(&job, AfterFailure(job, reason, ready_at, draft.now()));
}

void ReleaseJob(const Job& job, Draft& draft) { draft.ReplaceJob(&job, AsBeforeItsLease(job)); }

bool SettleQueue(Queue& queue, Draft& draft) {
  if (queue.backlog->alarm > draft.now()) return true;
  const bool settled = SettleDueJobs(queue, draft);
  draft.CommitUpkeep();
  draft.queues().ResetAlarm(queue);
  return settled;
}

bool SettleAllQueues(Draft& draft) {
  // Without upkeep, a lease that has run out would keep its queue's alarm ringing.
  if (!draft.may_do_upkeep()) return true;
  while (Queue* queue = draft.queues().FindAlarmed(draft.now())) {
    if (!draft.TryWork() || !SettleQueue(*queue, draft)) return false;
  }
  return true;
}

}  // namespace coppice
