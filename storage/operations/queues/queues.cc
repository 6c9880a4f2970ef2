#include "storage/operations/queues/queues.h"

#include <fmt/core.h>

#include <chrono>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

constexpr size_t kDroppedJobsPerSweep = 2048;
// After the log has failed a sweep, the checks of queues are put off for this long.
constexpr auto kPauseAfterFailedSweep = std::chrono::seconds(1);

// Commits a change to whole queues, and returns its revision.
Revision CommitQueueEffect(Draft& draft, QueueEffect::Kind kind, std::string_view queue,
                           std::string_view other = {}) {
  return draft.Commit(
      QueueEffect{.kind = kind, .queue = std::string(queue), .other = std::string(other)});
}

}  // namespace

absl::Status MergeQueues::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Queue* first, OpenQueue(queue, draft));
  COPPICE_ASSIGN_OR_RETURN(const Queue* second, OpenQueue(other, draft));
  // A queue effect has a revision to itself, so queues that were just made are committed first.
  result.revision = draft.Commit();

  result.already_merged = first == second;
  if (!result.already_merged) {
    result.revision = CommitQueueEffect(draft, QueueEffect::Kind::kMerge, queue, other);
  }
  return absl::OkStatus();
}

absl::Status MoveJobs::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Queue* from, OpenQueue(source, draft));
  COPPICE_ASSIGN_OR_RETURN(Queue * to, OpenQueue(target, draft));
  if (from == to) {
    return absl::FailedPreconditionError(fmt::format(
        "\"{}\" and \"{}\" are one queue, so there is nowhere to move to", source, target));
  }

  if (id) {
    const Job* job = draft.queues().FindJob(*id);
    const bool found = job != nullptr && &draft.queues().QueueOf(*job) == from;
    if (found) draft.ReplaceJob(job, job->Next(), to);
    result.revision = draft.Commit();
    result.jobs = found ? 1 : 0;
    return absl::OkStatus();
  }

  // A queue effect has a revision to itself, so queues that were just made are committed first.
  result.revision = draft.Commit();
  result.jobs = from->backlog->size();
  if (result.jobs > 0) {
    result.revision = CommitQueueEffect(draft, QueueEffect::Kind::kMove, source, target);
  }
  return absl::OkStatus();
}

absl::Status DropQueue::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  const Queue* found = draft.queues().Find(queue);
  if (found == nullptr) {
    if (!draft.queues().IsAwaited(queue)) {
      return absl::NotFoundError(fmt::format("there is no queue called \"{}\"", queue));
    }
    // A name that workers wait on is listed like an empty queue, so dropping it is no error.
    result = {.revision = draft.revision(), .jobs = 0};
    return absl::OkStatus();
  }

  // The queue lasts until the effect is applied, so its jobs can still be counted.
  result.revision = CommitQueueEffect(draft, QueueEffect::Kind::kDrop, queue);
  result.jobs = found->backlog->size();
  return absl::OkStatus();
}

absl::Status PauseQueue::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  if (paused) COPPICE_RETURN_IF_ERROR(OpenQueue(queue, draft).status());
  revision = draft.Commit();

  const Queue* found = draft.queues().Find(queue);
  if (found == nullptr || found->paused == paused) return absl::OkStatus();
  const QueueEffect::Kind kind = paused ? QueueEffect::Kind::kPause : QueueEffect::Kind::kResume;
  revision = CommitQueueEffect(draft, kind, queue);
  return absl::OkStatus();
}

absl::Status DescribeQueues::Decide(Draft& draft) {
  Queues& queues = draft.queues();
  if (queue) {
    COPPICE_RETURN_IF_ERROR(CheckName(*queue));
    if (Queue* found = queues.Find(*queue)) {
      if (!SettleQueue(*found, draft)) return draft.ContinueLater();
    }
    result = {.revision = draft.revision(), .queues = {queues.Describe(*queue, draft.now())}};
    return absl::OkStatus();
  }

  if (!capture_is_durable) {
    capture.reset();
    if (!SettleAllQueues(draft)) return draft.ContinueLater();
    capture = queues.StartFiguresCapture(draft.now());
    result.revision = draft.revision();
  }
  while (capture->Advance()) {
    if (!draft.TryWork()) return draft.ContinueLater();
  }
  return absl::OkStatus();
}

DescribeQueues::Result DescribeQueues::Finish() {
  if (capture) result.queues = std::move(capture->figures());
  return std::move(result);
}

absl::Status SweepQueues::Decide(Draft& draft) {
  // Upkeep is forbidden after the log has failed. What is due then stays due, and would otherwise
  // start another sweep at once.
  if (!draft.may_do_upkeep()) draft.queues().PostponeChecks(draft.now() + kPauseAfterFailedSweep);

  const bool settled = SettleAllQueues(draft);
  const bool has_dropped_jobs_left = draft.queues().CollectDropped(kDroppedJobsPerSweep);
  has_work_left = has_dropped_jobs_left || !settled;
  return absl::OkStatus();
}

}  // namespace coppice
