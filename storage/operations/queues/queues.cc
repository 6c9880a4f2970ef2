#include "storage/operations/queues/queues.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

constexpr size_t kJobsPerSweep = 2048;
constexpr auto kPauseAfterFailure = std::chrono::seconds(1);

QueueEffect EffectOn(QueueEffect::Kind kind, std::string_view queue, std::string_view other = {}) {
  return {kind, std::string(queue), std::string(other)};
}

}  // namespace

absl::Status MergeQueues::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Queue* a, OpenQueue(queue, draft));
  COPPICE_ASSIGN_OR_RETURN(const Queue* b, OpenQueue(other, draft));
  result = {draft.Commit(), a == b};
  if (a != b) result.revision = draft.Commit(EffectOn(QueueEffect::Kind::kMerge, queue, other));
  return absl::OkStatus();
}

absl::Status MoveJobs::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(const Queue* from, OpenQueue(source, draft));
  COPPICE_ASSIGN_OR_RETURN(Queue * to, OpenQueue(target, draft));
  if (from == to) {
    return absl::FailedPreconditionError(fmt::format(
        "\"{}\" and \"{}\" are one queue, so there is nowhere to move to", source, target));
  }
  if (!id) {
    result = {draft.Commit(), from->backlog->size()};
    if (result.jobs == 0) return absl::OkStatus();
    result.revision = draft.Commit(EffectOn(QueueEffect::Kind::kMove, source, target));
    return absl::OkStatus();
  }
  const Job* job = draft.queues().FindJob(*id);
  const bool found = job != nullptr && &draft.queues().QueueOf(*job) == from;
  if (found) draft.ReplaceJob(job, job->Next(), to);
  result = {draft.Commit(), found};
  return absl::OkStatus();
}

absl::Status DropQueue::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  const Queue* found = draft.queues().Find(queue);
  if (found == nullptr && draft.queues().IsAwaited(queue)) {
    result = {draft.revision(), 0};
    return absl::OkStatus();
  }
  if (found == nullptr) {
    return absl::NotFoundError(fmt::format("there is no queue called \"{}\"", queue));
  }
  result = {draft.Commit(EffectOn(QueueEffect::Kind::kDrop, queue)), found->backlog->size()};
  return absl::OkStatus();
}

absl::Status PauseQueue::Decide(Draft& draft) {
  COPPICE_RETURN_IF_ERROR(CheckName(queue));
  if (paused) COPPICE_RETURN_IF_ERROR(OpenQueue(queue, draft).status());
  revision = draft.Commit();
  const Queue* found = draft.queues().Find(queue);
  if (found == nullptr || found->paused == paused) return absl::OkStatus();
  revision = draft.Commit(
      EffectOn(paused ? QueueEffect::Kind::kPause : QueueEffect::Kind::kResume, queue));
  return absl::OkStatus();
}

absl::Status DescribeQueues::Decide(Draft& draft) {
  Queues& queues = draft.queues();
  if (queue) {
    COPPICE_RETURN_IF_ERROR(CheckName(*queue));
    Queue* found = queues.Find(*queue);
    if (found != nullptr && !SettleQueue(*found, draft)) return draft.ContinueLater();
    result = {draft.revision(), {queues.Describe(*queue, draft.now())}};
    return absl::OkStatus();
  }
  if (!started) {
    census.reset();
    if (!SettleAllQueues(draft)) return draft.ContinueLater();
    census = queues.StartCensus(draft.now());
    result.revision = draft.revision();
  }
  while (census->Advance()) {
    if (!draft.TryWork()) return draft.ContinueLater();
  }
  return absl::OkStatus();
}

DescribeQueues::Result DescribeQueues::Finish() {
  if (census) result.queues = std::move(census->figures());
  return std::move(result);
}

absl::Status SweepQueues::Decide(Draft& draft) {
  if (!draft.may_do_upkeep()) draft.queues().Snooze(draft.now() + kPauseAfterFailure);
  const bool settled = SettleAllQueues(draft);
  more = draft.queues().CollectDropped(kJobsPerSweep) || !settled;
  return absl::OkStatus();
}

}  // namespace coppice
