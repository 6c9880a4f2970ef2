#include "storage/operations/queues.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/limits.h"
#include "storage/status_macros.h"

namespace coppice {
namespace {

constexpr size_t kJobsPerSweep = 2048;
constexpr auto kPauseAfterFailure = std::chrono::seconds(1);

QueueEffect EffectOn(QueueEffect::Kind kind, std::string_view queue, std::string_view other = {}) {
  return {kind, std::string(queue), std::string(other)};
}

DescribeQueues::Item Describe(std::string_view name, Queue& queue, Draft& draft) {
  SettleQueue(queue, draft);
  DescribeQueues::Item item{.name = std::string(name),
                            .first_name = std::string(queue.names.front()),
                            .names = queue.names.size(),
                            .paused = queue.paused,
                            .waiting_workers = queue.line.size()};
  for (size_t i = 0; i < item.counts.size(); ++i) {
    item.counts[i] = queue.backlog->count(static_cast<JobState>(i));
  }
  if (const std::optional<JobId> oldest = queue.backlog->Oldest()) {
    const Time pushed_at = draft.queues().FindJob(*oldest)->terms.pushed_at;
    item.oldest_age = std::max(Duration(), draft.now() - pushed_at);
  }
  return item;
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
  result = {};
  const auto add = [&](std::string_view name, Queue& found) {
    result.queues.push_back(Describe(name, found, draft));
  };
  if (!queue) {
    draft.queues().ForEachName(add);
  } else if (Queue* found = draft.queues().Find(*queue)) {
    add(*queue, *found);
  } else {
    COPPICE_RETURN_IF_ERROR(CheckName(*queue));
    result.queues.push_back({std::string(*queue)});
  }
  result.revision = draft.revision();
  return absl::OkStatus();
}

absl::Status SweepQueues::Decide(Draft& draft) {
  if (!draft.may_do_upkeep()) draft.queues().Snooze(draft.now() + kPauseAfterFailure);
  size_t allowance = draft.may_do_upkeep() ? kJobsPerSweep : 0;
  while (Queue* queue = allowance > 0 ? draft.queues().FindAlarmed(draft.now()) : nullptr) {
    allowance -= std::max<size_t>(1, SettleQueue(*queue, draft, allowance));
  }
  more = draft.queues().CollectDropped(kJobsPerSweep) || (allowance == 0 && draft.may_do_upkeep());
  return absl::OkStatus();
}

}  // namespace coppice
