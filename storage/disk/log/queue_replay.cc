#include "storage/disk/log/queue_replay.h"

#include <fmt/core.h>

#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

class QueueReplay {
 public:
  QueueReplay(Queues& queues, OnInconsistency on_inconsistency)
      : queues_(queues), on_inconsistency_(on_inconsistency) {}

  absl::Status ApplyJobChange(LoggedBatch::JobChange& change) {
    if (change.kind == Kind::kCreateQueue) {
      if (queues_.Find(change.queue) == nullptr) queues_.Create(change.queue);
      return absl::OkStatus();
    }

    const Job* before = queues_.FindJob(change.id);
    const bool is_push = change.kind == Kind::kPush;
    if (is_push && change.id <= queues_.last_id()) {
      return on_inconsistency_(fmt::format("job {} is pushed twice", change.id), "that record");
    }
    if (!is_push && before == nullptr) {
      return on_inconsistency_(fmt::format("job {} is unknown", change.id), "that record");
    }

    Queue* target = nullptr;
    if (is_push || change.kind == Kind::kMove) {
      COPPICE_ASSIGN_OR_RETURN(target, FindOrSalvageQueue(change.queue));
    }
    // The clock is not read: jobs whose delay is over become ready at the first sweep.
    queues_.Replace(before, JobAfter(change, before), target, Time());
    return absl::OkStatus();
  }

  absl::Status ApplyQueueEffect(const QueueEffect& effect) {
    COPPICE_ASSIGN_OR_RETURN(const Queue* queue, FindOrSalvageQueue(effect.queue));
    if (effect.has_other()) {
      COPPICE_ASSIGN_OR_RETURN(const Queue* other, FindOrSalvageQueue(effect.other));
      if (queue == other) return on_inconsistency_("two queues are one already", "that record");
    }
    queues_.Apply(effect);
    queues_.CollectDropped(/*limit=*/SIZE_MAX);
    return absl::OkStatus();
  }

 private:
  using Kind = LoggedBatch::JobChange::Kind;

  // Returns the job's new version, or null if the change removes it.
  static Ref<Job> JobAfter(LoggedBatch::JobChange& change, const Job* before) {
    if (change.kind == Kind::kMove) return before->Next();

    Ref<Job> after = std::move(change.job);
    if (change.kind == Kind::kUpdate) {
      // The record holds only what an update can change.
      after->terms = before->terms;
      after->body = before->body;
      after->backlog_alias = before->backlog_alias;
    }
    return after;
  }

  // An unknown queue is an inconsistency. If the replay goes on, the queue is created, empty.
  absl::StatusOr<Queue*> FindOrSalvageQueue(std::string_view name) {
    if (Queue* queue = queues_.Find(name)) return queue;
    COPPICE_RETURN_IF_ERROR(on_inconsistency_(fmt::format("the queue \"{}\" is unknown", name),
                                              "what it held before this record"));
    queues_.Create(name);
    return queues_.Find(name);
  }

  Queues& queues_;
  const OnInconsistency on_inconsistency_;
};

}  // namespace

absl::Status ReplayQueueChanges(LoggedBatch& batch, Revision applied, Queues& queues,
                                OnInconsistency on_inconsistency) {
  QueueReplay replay(queues, on_inconsistency);
  for (LoggedBatch::JobChange& change : batch.jobs) {
    if (change.revision > applied) COPPICE_RETURN_IF_ERROR(replay.ApplyJobChange(change));
  }
  if (batch.queue_effect && batch.revision > applied) {
    return replay.ApplyQueueEffect(*batch.queue_effect);
  }
  return absl::OkStatus();
}

}  // namespace coppice
