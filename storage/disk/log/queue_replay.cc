#include "storage/disk/log/queue_replay.h"

#include <fmt/core.h>

#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

absl::StatusOr<Queue*> ResolveQueue(std::string_view name, Queues& queues, OnMisfit on_misfit) {
  if (Queue* queue = queues.Find(name)) return queue;
  COPPICE_RETURN_IF_ERROR(on_misfit(fmt::format("the queue \"{}\" is unknown", name),
                                    "what it held before this record"));
  queues.Create(name);
  return queues.Find(name);
}

// The clock is not read: jobs whose delay is over become ready at the first sweep.
absl::Status ReplayJobChange(LoggedBatch::JobChange& change, Queues& queues, OnMisfit on_misfit) {
  using Kind = LoggedBatch::JobChange::Kind;
  if (change.kind == Kind::kCreateQueue) {
    if (queues.Find(change.queue) == nullptr) queues.Create(change.queue);
    return absl::OkStatus();
  }
  const bool pushes = change.kind == Kind::kPush;
  const Job* before = queues.FindJob(change.id);
  if (pushes ? change.id <= queues.last_id() : before == nullptr) {
    return on_misfit(fmt::format("job {} is {}", change.id, pushes ? "pushed twice" : "unknown"),
                     "that record");
  }
  Queue* target = nullptr;
  if (pushes || change.kind == Kind::kMove) {
    COPPICE_ASSIGN_OR_RETURN(target, ResolveQueue(change.queue, queues, on_misfit));
  }
  Ref<Job> after = change.kind == Kind::kMove ? before->Next() : std::move(change.job);
  if (change.kind == Kind::kUpdate) {
    after->terms = before->terms;
    after->body = before->body;
    after->home = before->home;
  }
  queues.Replace(before, std::move(after), target, Time());
  return absl::OkStatus();
}

}  // namespace

absl::Status ReplayQueueChanges(LoggedBatch& batch, Revision known, Queues& queues,
                                OnMisfit on_misfit) {
  for (LoggedBatch::JobChange& change : batch.jobs) {
    if (change.revision > known)
      COPPICE_RETURN_IF_ERROR(ReplayJobChange(change, queues, on_misfit));
  }
  if (!batch.queue_effect || batch.revision <= known) return absl::OkStatus();
  const QueueEffect& effect = *batch.queue_effect;
  COPPICE_ASSIGN_OR_RETURN(const Queue* queue, ResolveQueue(effect.queue, queues, on_misfit));
  if (effect.has_other()) {
    COPPICE_ASSIGN_OR_RETURN(const Queue* other, ResolveQueue(effect.other, queues, on_misfit));
    if (queue == other) return on_misfit("two queues are one already", "that record");
  }
  queues.Apply(effect);
  queues.CollectDropped(SIZE_MAX);
  return absl::OkStatus();
}

}  // namespace coppice
