#include "storage/queue/queues.h"

#include <algorithm>
#include <cassert>

namespace coppice {

Queue* Queues::Find(std::string_view name) {
  const auto found = names_.find(name);
  return found == names_.end() ? nullptr : queues_.Find(*found->second);
}

const Job* Queues::FindJob(JobId id) {
  const Job* job = jobs_.Find(id);
  return job != nullptr && backlogs_.Find(*job->home) != nullptr ? job : nullptr;
}

const Job* Queues::FindByKey(std::string_view scoped_key) {
  const epoch::Guard guard;
  const Entry* body = keys_.Find(HashKey(scoped_key), guard);
  return body == nullptr ? nullptr : FindJob(body->revision());
}

Queue* Queues::FindAlarmed(Time now) const {
  return alarms_.empty() || alarms_.begin()->first > now ? nullptr : alarms_.begin()->second->owner;
}

void Queues::ForEachName(absl::FunctionRef<void(std::string_view, Queue&)> visit) {
  for (const auto& [name, alias] : names_) visit(name, *queues_.Find(*alias));
}

JobEffect Queues::Create(std::string_view name) {
  auto queue = std::make_unique<Queue>();
  name = queue->names.emplace_back(name);
  GiveNewBacklog(*queue);
  names_.emplace(name, queues_.Add(std::move(queue)));
  return {.queue = name};
}

JobEffect Queues::Replace(const Job* before, Ref<Job> after, Queue* target, Time now) {
  if (target != nullptr) after->home = target->backlog->alias;
  JobEffect effect{.before = JobRef::Share(before), .after = JobRef::Adopt(after.Leak())};
  if (target != nullptr) effect.queue = target->names.front();
  Exchange(before, effect.after.get(), now);
  return effect;
}

void Queues::Undo(const JobEffect& effect, Time now) {
  if (effect.before || effect.after) return Exchange(effect.after.get(), effect.before.get(), now);
  Remove(*Find(effect.queue));
}

void Queues::Exchange(const Job* before, const Job* after, Time now) {
  Backlog* from = before == nullptr ? nullptr : backlogs_.Find(*before->home);
  Backlog* to = after == nullptr ? nullptr : backlogs_.Find(*after->home);
  if (from != nullptr && from != to) from->Change(before, nullptr, now);
  if (to != nullptr) {
    to->Change(from == to ? before : nullptr, after, now);
    if (after->state == JobState::kReady) {
      Stir(*to->owner);
    } else if (after->state != JobState::kDead && after->progress.due < to->alarm) {
      SetAlarm(*to, after->progress.due);
    }
  }

  const Job& job = after != nullptr ? *after : *before;
  const bool holds_key = after != nullptr && after->progress.holds_key;
  if (holds_key != (before != nullptr && before->progress.holds_key)) {
    const HashedKey key = HashKey(job.body->key());
    // The key of a dropped job may have a new holder by now.
    holds_key ? keys_.Insert(key, *job.body, epoch::Guard())
              : keys_.CompareExchange(key, job.body.get(), nullptr, epoch::Guard());
  }
  NoteId(job.id());
  jobs_.Set(job.id(), after);
}

void Queues::Apply(const QueueEffect& effect) {
  Queue& queue = *Find(effect.queue);
  Queue* other = effect.has_other() ? Find(effect.other) : nullptr;
  assert(other != &queue);
  switch (effect.kind) {
    case QueueEffect::Kind::kMerge:
      MoveJobs(*other, queue);
      MergeNames(queue, *other);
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
      Stir(queue);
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
  SetAlarm(*gone, kNever);
  ResetAlarm(target);
  Stir(target);
}

void Queues::MergeNames(Queue& kept, Queue& gone) {
  const std::unique_ptr<Queue> owned = queues_.Unite(AliasOf(kept), AliasOf(gone));
  const bool in_front = gone.names.front() < kept.names.front();
  kept.names.splice(in_front ? kept.names.begin() : kept.names.end(), gone.names);
  kept.paused |= gone.paused;
  kept.line.splice(kept.line.end(), gone.line);
  std::erase(stirred_, &gone);
  Stir(kept);
}

void Queues::Remove(Queue& queue) {
  while (!queue.line.empty()) waiting_room_.LetOut(queue.line, *queue.line.front());
  std::erase(stirred_, &queue);
  SetAlarm(*queue.backlog, kNever);
  std::unique_ptr<Backlog> backlog = backlogs_.Remove(*queue.backlog->alias);
  if (backlog->size() > 0) dropped_.push_back(std::move(backlog));
  const std::unique_ptr<Queue> owned = queues_.Remove(AliasOf(queue));
  for (const Queue::Name& name : queue.names) names_.erase(name);
  queues_.CollectGarbage();
  backlogs_.CollectGarbage();
}

size_t Queues::Promote(Queue& queue, Time now, size_t limit) {
  size_t count = 0;
  for (; count < limit && queue.backlog->count(JobState::kDelayed) > 0; ++count) {
    const Job* job = jobs_.Find(*queue.backlog->First(JobState::kDelayed));
    if (job->progress.due > now) break;
    queue.backlog->Change(job, job, now);
    Stir(queue);
  }
  return count;
}

bool Queues::CollectDropped(size_t limit) {
  for (; limit > 0 && !dropped_.empty(); --limit) {
    Backlog& backlog = *dropped_.back();
    const std::optional<JobId> oldest = backlog.Oldest();
    const auto job = JobRef::Share(jobs_.Find(oldest ? *oldest : *backlog.First(JobState::kDead)));
    backlog.Change(job.get(), nullptr, {});
    Exchange(job.get(), nullptr, {});
    if (backlog.size() == 0) dropped_.pop_back();
  }
  return !dropped_.empty();
}

QueuesImage Queues::Freeze() {
  QueuesImage image{.jobs = jobs_, .last_id = last_id_};
  absl::flat_hash_map<const Queue*, size_t> numbers;
  ForEachName([&](std::string_view name, const Queue& queue) {
    const auto [number, is_new] = numbers.try_emplace(&queue, image.queues.size());
    if (is_new) image.queues.push_back({.paused = queue.paused});
    image.queues[number->second].names.emplace_back(name);
  });
  backlogs_.ForEach([&](const Alias& alias, const Backlog& backlog) {
    image.homes[&alias] = numbers.at(backlog.owner);
  });
  return image;
}

void Queues::Stir(Queue& queue) {
  if (queue.line.empty() || (!stirred_.empty() && stirred_.back() == &queue)) return;
  stirred_.push_back(&queue);
}

void Queues::Wake(Time now) {
  while (Waiter* waiter = waiting_room_.FindOverdue(now)) {
    waiting_room_.LetOut(Find(waiter->queue)->line, *waiter);
  }
  std::ranges::sort(stirred_);
  stirred_.erase(std::ranges::unique(stirred_).begin(), stirred_.end());
  for (Queue* queue : std::exchange(stirred_, {})) {
    size_t unclaimed = queue->paused ? 0 : queue->backlog->count(JobState::kReady);
    while (unclaimed > 0 && !queue->line.empty()) {
      unclaimed -= std::min(unclaimed, queue->line.front()->wanted);
      waiting_room_.LetOut(queue->line, *queue->line.front());
    }
  }
  Time next = std::min(waiting_room_.next_deadline(),
                       alarms_.empty() ? kNever : std::max(alarms_.begin()->first, snoozed_until_));
  if (!dropped_.empty()) next = Time();
  if (next != next_alarm_.load()) next_alarm_.store(next);
}

void Queues::SetAlarm(Backlog& backlog, Time alarm) {
  if (backlog.alarm == alarm) return;
  if (backlog.alarm != kNever) alarms_.erase({backlog.alarm, &backlog});
  if (alarm != kNever) alarms_.emplace(alarm, &backlog);
  backlog.alarm = alarm;
}

}  // namespace coppice
