#include "storage/state/queue/queues.h"

#include <algorithm>
#include <cassert>
#include <utility>

namespace coppice {

Queue* Queues::Find(std::string_view name) {
  const auto found = names_.find(name);
  return found == names_.end() ? nullptr : queues_.Find(*found->second);
}

const Job* Queues::FindJob(JobId id) {
  const Job* job = jobs_.Find(id);
  if (job == nullptr) return nullptr;
  const bool was_dropped = backlogs_.Find(*job->backlog_alias) == nullptr;
  return was_dropped ? nullptr : job;
}

const Job* Queues::FindByKey(std::string_view scoped_key) {
  const epoch::Guard guard;
  const Entry* body = dedupe_keys_.Find(HashKey(scoped_key), guard);
  if (body == nullptr) return nullptr;
  const JobId id = body->revision();
  return FindJob(id);
}

std::optional<std::string_view> Queues::NameAfter(std::string_view name) const {
  const auto next = names_.upper_bound(name);
  if (next == names_.end()) return std::nullopt;
  return next->first;
}

JobEffect Queues::Create(std::string_view name) {
  auto queue = std::make_unique<Queue>();
  const std::string_view own_name = queue->names.emplace_back(name);
  GiveNewBacklog(*queue);

  // Workers that already wait on the name now wait on the queue.
  const auto awaited = waiters_without_queue_.find(own_name);
  if (awaited != waiters_without_queue_.end()) {
    queue->waiters.splice(queue->waiters.end(), awaited->second);
    waiters_without_queue_.erase(awaited);
  }

  NotifyOfNewQueue(*queue);
  names_.emplace(own_name, queues_.Add(std::move(queue)));
  return {.queue = own_name};
}

JobEffect Queues::Replace(const Job* before, Ref<Job> after, Queue* target, Time now) {
  std::string_view target_name;
  if (target != nullptr) {
    after->backlog_alias = target->backlog->alias;
    target_name = target->names.front();
  }

  JobEffect effect{.before = JobRef::Share(before),
                   .after = JobRef::Adopt(after.Detach()),
                   .queue = target_name};
  ExchangeJob(before, effect.after.get(), now);
  return effect;
}

void Queues::Undo(const JobEffect& effect, Time now) {
  const bool created_a_queue = !effect.before && !effect.after;
  if (created_a_queue) {
    Remove(*Find(effect.queue));
  } else {
    ExchangeJob(effect.after.get(), effect.before.get(), now);
  }
}

void Queues::ExchangeJob(const Job* before, const Job* after, Time now) {
  UpdateBacklogs(before, after, now);
  UpdateDedupeKeys(before, after);

  const JobId id = after != nullptr ? after->id() : before->id();
  NoteId(id);
  jobs_.Set(id, after);
}

void Queues::UpdateBacklogs(const Job* before, const Job* after, Time now) {
  // The job of a dropped queue has no backlog here.
  Backlog* from = before == nullptr ? nullptr : backlogs_.Find(*before->backlog_alias);
  Backlog* to = after == nullptr ? nullptr : backlogs_.Find(*after->backlog_alias);
  const bool leaves_its_backlog = from != nullptr && from != to;

  if (leaves_its_backlog) NotifyBeforeChange(*from->owner);
  if (to != nullptr) NotifyBeforeChange(*to->owner);

  if (leaves_its_backlog) from->Change(before, /*after=*/nullptr, now);
  if (to == nullptr) return;
  const Job* replaced = from == to ? before : nullptr;
  to->Change(replaced, after, now);

  if (after->state == JobState::kReady) {
    MarkForWaking(*to->owner);
  } else if (after->state != JobState::kDead && after->progress.due < to->check_at) {
    ScheduleCheck(*to, after->progress.due);
  }
}

void Queues::UpdateDedupeKeys(const Job* before, const Job* after) {
  const bool held_key = before != nullptr && before->progress.holds_key;
  const bool holds_key = after != nullptr && after->progress.holds_key;
  if (held_key == holds_key) return;

  const Entry& body = after != nullptr ? *after->body : *before->body;
  const HashedKey key = HashKey(body.key());
  const epoch::Guard guard;
  if (holds_key) {
    dedupe_keys_.Insert(key, body, guard);
  } else {
    // The key of a dropped job may have a new holder by now, so it is removed only if it is still
    // this job's.
    dedupe_keys_.CompareExchange(key, &body, nullptr, guard);
  }
}

void Queues::Apply(const QueueEffect& effect) {
  Queue& queue = *Find(effect.queue);
  Queue* other = effect.has_other() ? Find(effect.other) : nullptr;
  assert(other != &queue);
  NotifyBeforeQueueEffect(queue);
  if (other != nullptr) NotifyBeforeQueueEffect(*other);

  switch (effect.kind) {
    case QueueEffect::Kind::kMerge:
      MoveJobs(*other, queue);
      MergeQueues(queue, *other);
      break;
    case QueueEffect::Kind::kMove:
      MoveJobs(queue, *other);
      GiveNewBacklog(queue);
      break;
    case QueueEffect::Kind::kDrop:
      Remove(queue);
      break;
    case QueueEffect::Kind::kPause:
    case QueueEffect::Kind::kResume:
      queue.paused = effect.kind == QueueEffect::Kind::kPause;
      MarkForWaking(queue);
      break;
  }

  queues_.CollectGarbage();
  backlogs_.CollectGarbage();
}

void Queues::GiveNewBacklog(Queue& queue) {
  auto backlog = std::make_unique<Backlog>();
  queue.backlog = backlog.get();
  queue.backlog->owner = &queue;
  queue.backlog->alias = backlogs_.Add(std::move(backlog));
}

void Queues::MoveJobs(Queue& source, Queue& target) {
  Backlog& kept = *target.backlog;
  const std::unique_ptr<Backlog> gone = backlogs_.Unite(*kept.alias, *source.backlog->alias);
  source.backlog = nullptr;
  kept.Absorb(*gone);

  ScheduleCheck(*gone, kNever);
  RescheduleCheck(target);
  MarkForWaking(target);
}

void Queues::MergeQueues(Queue& kept, Queue& gone) {
  // This keeps `gone` alive until the function returns.
  const std::unique_ptr<Queue> owned = queues_.Unite(AliasOf(kept), AliasOf(gone));

  // A splice moves no string, so the keys of `names_` stay valid.
  const bool gone_has_least_name = gone.names.front() < kept.names.front();
  kept.names.splice(gone_has_least_name ? kept.names.begin() : kept.names.end(), gone.names);
  if (gone.paused) kept.paused = true;

  kept.waiters.splice(kept.waiters.end(), gone.waiters);
  std::erase(queues_to_wake_, &gone);
  MarkForWaking(kept);
}

void Queues::Remove(Queue& queue) {
  while (!queue.waiters.empty()) waiters_.Wake(queue.waiters, *queue.waiters.front());
  std::erase(queues_to_wake_, &queue);

  ScheduleCheck(*queue.backlog, kNever);
  std::unique_ptr<Backlog> backlog = backlogs_.Remove(*queue.backlog->alias);
  if (backlog->size() > 0) dropped_.push_back(std::move(backlog));

  // This keeps `queue` alive until the function returns.
  const std::unique_ptr<Queue> owned = queues_.Remove(AliasOf(queue));
  for (const Queue::Name& name : queue.names) names_.erase(name);

  queues_.CollectGarbage();
  backlogs_.CollectGarbage();
}

Queue* Queues::FindQueueToCheck(Time now) const {
  if (checks_.empty()) return nullptr;
  const auto [time, backlog] = *checks_.begin();
  return time <= now ? backlog->owner : nullptr;
}

void Queues::ScheduleCheck(Backlog& backlog, Time time) {
  if (backlog.check_at == time) return;
  if (backlog.check_at != kNever) checks_.erase({backlog.check_at, &backlog});
  if (time != kNever) checks_.emplace(time, &backlog);
  backlog.check_at = time;
}

void Queues::Promote(const Job& job, Time now) {
  Queue& queue = QueueOf(job);
  NotifyBeforeChange(queue);
  // Putting the same version back makes the backlog work out its state again.
  queue.backlog->Change(&job, &job, now);
  MarkForWaking(queue);
}

bool Queues::CollectDropped(size_t limit) {
  for (size_t freed = 0; freed < limit && !dropped_.empty(); ++freed) {
    Backlog& backlog = *dropped_.back();
    const auto job = JobRef::Share(backlog.RemoveAny(jobs_));
    ExchangeJob(job.get(), /*after=*/nullptr, /*now=*/Time());
    if (backlog.size() == 0) dropped_.pop_back();
  }
  return !dropped_.empty();
}

}  // namespace coppice
