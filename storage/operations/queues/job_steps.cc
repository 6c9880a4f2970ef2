#include "storage/operations/queues/job_steps.h"

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// About the memory that a job and a queue take besides their payloads and names.
constexpr size_t kJobOverheadBytes = 160;
constexpr size_t kQueueOverheadBytes = 2048;

bool LeaseHasRunOut(const Job& job, Time now) {
  return job.progress.stage == JobProgress::Stage::kLeased && job.progress.due <= now;
}

// The `due` of a waiting job. One that is ready now gets the earliest time, so that it stays ready
// even if the clock goes back.
Time DueAt(Time ready_at, Time now) { return ready_at <= now ? Time() : ready_at; }

bool LeaseEndedWhileServerWasDown(const Job& job, const Draft& draft) {
  return job.progress.due < draft.queues().served_from();
}

// A job is not blamed if its worker ran other jobs beside it, or had no server to answer to.
bool RunningOutSpendsAnAttempt(const Job& job, const Draft& draft) {
  return !job.progress.shared && !LeaseEndedWhileServerWasDown(job, draft);
}

// Whether the job will be dead as soon as its queue is settled.
bool IsDeadByNow(const Job& job, const Draft& draft) {
  return LeaseHasRunOut(job, draft.now()) && job.on_last_attempt() &&
         RunningOutSpendsAnAttempt(job, draft);
}

// The next version of a leased job: ready, and with its attempt given back.
Ref<Job> AsBeforeItsLease(const Job& job) {
  Ref<Job> next = job.Next();
  next->progress = {.holds_key = job.progress.holds_key,
                    .suspect = job.progress.suspect,
                    .attempts = job.progress.attempts - 1};
  return next;
}

// The next version of a leased job whose attempt has failed: waiting until `ready_at`, or dead.
Ref<Job> AfterFailure(const Job& job, std::string_view reason, Time ready_at, Time now) {
  Ref<Job> next = job.Next();
  next->SetReason(reason);
  next->progress = {.attempts = job.progress.attempts};
  if (job.on_last_attempt()) {
    // It gives up its de-duplication key. If its lease ran out, that is when it died.
    next->progress.stage = JobProgress::Stage::kDead;
    next->progress.due = std::min(job.progress.due, now);
  } else {
    next->progress.holds_key = job.progress.holds_key;
    next->progress.due = DueAt(ready_at, now);
  }
  return next;
}

// Ends a lease that has run out. There is no backoff, since the lease itself was the pause.
void EndRunOutLease(const Job& job, Draft& draft) {
  Ref<Job> next;
  if (RunningOutSpendsAnAttempt(job, draft)) {
    next = AfterFailure(job, "the lease ran out", job.progress.due, draft.now());
    next->progress.suspect = job.progress.suspect;
  } else {
    next = AsBeforeItsLease(job);
    // With the server up, the lease was a shared one, and this job may be what killed the worker.
    if (!LeaseEndedWhileServerWasDown(job, draft)) next->progress.suspect = true;
  }
  draft.ReplaceJob(&job, std::move(next));
}

// The queue's first job in `state` if its time has come, or null.
const Job* FindDueJob(const Queue& queue, JobState state, Draft& draft) {
  const std::optional<JobId> first = queue.backlog->First(state);
  if (!first) return nullptr;
  const Job* job = draft.queues().FindJob(*first);
  const bool is_due = job != nullptr && job->progress.due <= draft.now();
  return is_due ? job : nullptr;
}

// Returns false if the work budget ran out first.
bool SettleDueJobs(const Queue& queue, Draft& draft) {
  // A promotion is not logged, so it is allowed even where upkeep is not.
  while (const Job* job = FindDueJob(queue, JobState::kDelayed, draft)) {
    if (!draft.TryWork()) return false;
    draft.queues().Promote(*job, draft.now());
  }

  if (!draft.may_do_upkeep()) return true;
  while (const Job* job = FindDueJob(queue, JobState::kLeased, draft)) {
    if (!draft.TryWork()) return false;
    EndRunOutLease(*job, draft);
  }
  return true;
}

// The first version of a job. `body` has its scoped de-duplication key and its payload.
Ref<Job> MakePushedJob(const NewJob& job, JobId id, EntryRef body, Time ready_at, Time now) {
  const JobTerms terms{
      .id = id, .priority = job.priority, .max_attempts = job.max_attempts, .pushed_at = now};
  const JobProgress progress{.holds_key = !body->key().empty(), .due = DueAt(ready_at, now)};
  return Ref<Job>::Adopt(new Job{{}, terms, progress, std::move(body)});
}

}  // namespace

absl::StatusOr<Queue*> OpenQueue(std::string_view name, Draft& draft) {
  if (Queue* queue = draft.queues().Find(name)) return queue;

  COPPICE_RETURN_IF_ERROR(CheckName(name));
  if (draft.queues().name_count() >= kMaxQueueNames) {
    return absl::ResourceExhaustedError(fmt::format(
        "the server has {} queue names, which is the limit; drop some", kMaxQueueNames));
  }
  COPPICE_RETURN_IF_ERROR(draft.ChargeBudgets(kQueueOverheadBytes));
  return &draft.CreateQueue(name);
}

absl::StatusOr<Pushed> PushJob(const NewJob& job, Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckSize("payload", job.payload, kMaxValueBytes));
  COPPICE_RETURN_IF_ERROR(CheckSize("de-duplication key", job.dedupe_key, kMaxJobNoteBytes));
  COPPICE_ASSIGN_OR_RETURN(const Time ready_at, TimeAfter(draft.now(), job.delay, "delay"));
  Queue* queue = draft.queues().Find(job.queue);
  if (queue == nullptr) COPPICE_RETURN_IF_ERROR(CheckName(job.queue));

  const std::string key = Job::ScopedKey(job.queue, job.dedupe_key);
  const Job* key_holder = key.empty() ? nullptr : draft.queues().FindByKey(key);
  if (key_holder != nullptr && !IsDeadByNow(*key_holder, draft)) {
    return Pushed{.id = key_holder->id(), .duplicate = true};
  }

  // All that can fail comes before the first write.
  COPPICE_RETURN_IF_ERROR(
      draft.ChargeBudgets(heap::Footprint(key.size() + job.payload.size()) + kJobOverheadBytes));
  const JobId id = draft.queues().last_id() + 1;
  EntryRef body = Entry::TryMake(key, job.payload, id);
  if (!body) return OutOfMemory();
  if (queue == nullptr) {
    COPPICE_ASSIGN_OR_RETURN(queue, OpenQueue(job.queue, draft));
  }

  // The old holder dies, and so gives up the key, before the new job takes it.
  if (key_holder != nullptr) EndRunOutLease(*key_holder, draft);
  Ref<Job> pushed = MakePushedJob(job, id, std::move(body), ready_at, draft.now());
  draft.ReplaceJob(/*before=*/nullptr, std::move(pushed), queue);
  return Pushed{.id = id};
}

absl::StatusOr<const Job*> FindLeased(std::string_view token, Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const LeaseToken lease, LeaseToken::Parse(token));
  const Job* job = draft.queues().FindJob(lease.id);
  const bool has_this_lease = job != nullptr &&
                              job->progress.stage == JobProgress::Stage::kLeased &&
                              job->progress.nonce == lease.nonce;
  const bool is_held = has_this_lease && draft.now() < job->progress.due;
  return is_held ? job : nullptr;
}

const Job& FailAttempt(const Job& job, std::string_view reason, Time ready_at, Draft& draft) {
  return *draft.ReplaceJob(&job, AfterFailure(job, reason, ready_at, draft.now()));
}

void ReleaseJob(const Job& job, Draft& draft) { draft.ReplaceJob(&job, AsBeforeItsLease(job)); }

bool SettleQueue(Queue& queue, Draft& draft) {
  if (queue.backlog->check_at > draft.now()) return true;
  const bool settled = SettleDueJobs(queue, draft);
  draft.CommitUpkeep();
  draft.queues().RescheduleCheck(queue);
  return settled;
}

bool SettleAllQueues(Draft& draft) {
  // Without upkeep, a lease that has run out is not ended, so the loop below would find its queue
  // again and again.
  if (!draft.may_do_upkeep()) return true;

  while (Queue* queue = draft.queues().FindQueueToCheck(draft.now())) {
    if (!draft.TryWork()) return false;
    if (!SettleQueue(*queue, draft)) return false;
  }
  return true;
}

}  // namespace coppice
