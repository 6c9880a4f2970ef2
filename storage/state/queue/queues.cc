#include "storage/state/queue/queues.h"

#include <algorithm>
#include <cassert>

namespace coppice {
namespace {

// Visits those that still live, and forgets the others.
template <class T, class Visit>
void ForEachLive(std::vector<std::weak_ptr<T>>& listeners, Visit visit) {
  std::erase_if(listeners, [&](const std::weak_ptr<T>& held) {
    const std::shared_ptr<T> listener = held.lock();
    if (listener) visit(*listener);
    return !listener;
  });
}

}  // namespace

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

std::optional<std::string_view> Queues::NameAfter(std::string_view name) const {
  const auto next = names_.upper_bound(name);
  return next == names_.end() ? std::nullopt : std::optional(next->first);
}

std::vector<std::string_view> Queues::AwaitedNames() const {
  std::vector<std::string_view> names;
  names.reserve(lines_without_queue_.size());
  for (const auto& [name, line] : lines_without_queue_) names.push_back(name);
  return names;
}

QueueFigures Queues::Describe(std::string_view name, Time now) {
  QueueFigures figures{.name = std::string(name)};
  if (const Queue* queue = Find(name)) {
    figures.first_name = queue->names.front();
    figures.names = queue->names.size();
    figures.paused = queue->paused;
    figures.waiting_workers = queue->line.size();
    for (size_t state = 0; state < figures.counts.size(); ++state) {
      figures.counts[state] = queue->backlog->count(static_cast<JobState>(state));
    }
    if (const std::optional<JobId> oldest = queue->backlog->Oldest()) {
      figures.oldest_age = std::max(Duration(), now - jobs_.Find(*oldest)->terms.pushed_at);
    }
  } else if (const auto line = lines_without_queue_.find(name);
             line != lines_without_queue_.end()) {
    figures.first_name = name;
    figures.names = 1;
    figures.waiting_workers = line->second.size();
  }
  return figures;
}

std::shared_ptr<Census> Queues::StartCensus(Time now) {
  auto census = std::make_shared<Census>(*this, now);
  std::erase_if(censuses_, [](const std::weak_ptr<Census>& other) { return other.expired(); });
  censuses_.push_back(census);
  return census;
}

void Queues::BeforeChange(const Queue& queue) {
  if (censuses_.empty()) return;
  ForEachLive(censuses_, [&](Census& census) { census.BeforeChange(queue); });
}

void Queues::BeforeQueueEffect(const Queue& queue) {
  BeforeChange(queue);
  ForEachLive(captures_, [&](QueuesCapture& capture) { capture.BeforeQueueEffect(queue); });
}

JobEffect Queues::Create(std::string_view name) {
  auto queue = std::make_unique<Queue>();
  name = queue->names.emplace_back(name);
  GiveNewBacklog(*queue);
  if (const auto line = lines_without_queue_.find(name); line != lines_without_queue_.end()) {
    queue->line.splice(queue->line.end(), line->second);
    lines_without_queue_.erase(line);
  }
  ForEachLive(censuses_, [&](Census& census) { census.LeaveOut(*queue); });
  ForEachLive(captures_, [&](QueuesCapture& capture) { capture.LeaveOut(*queue); });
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
  if (from != nullptr && from != to) BeforeChange(*from->owner);
  if (to != nullptr) BeforeChange(*to->owner);
  if (from != nullptr && from != to) from->Change(before, nullptr, now);
  if (to != nullptr) {
    to->Change(from == to ? before : nullptr, after, now);
    if (after->state == JobState::kReady) {
      MarkForWaking(*to->owner);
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
  BeforeQueueEffect(queue);
  if (other != nullptr) BeforeQueueEffect(*other);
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
      MarkForWaking(queue);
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
  MarkForWaking(target);
}

void Queues::MergeNames(Queue& kept, Queue& gone) {
  const std::unique_ptr<Queue> owned = queues_.Unite(AliasOf(kept), AliasOf(gone));
  const bool in_front = gone.names.front() < kept.names.front();
  kept.names.splice(in_front ? kept.names.begin() : kept.names.end(), gone.names);
  kept.paused |= gone.paused;
  kept.line.splice(kept.line.end(), gone.line);
  std::erase(queues_to_wake_, &gone);
  MarkForWaking(kept);
}

void Queues::Remove(Queue& queue) {
  while (!queue.line.empty()) waiters_.Wake(queue.line, *queue.line.front());
  std::erase(queues_to_wake_, &queue);
  SetAlarm(*queue.backlog, kNever);
  std::unique_ptr<Backlog> backlog = backlogs_.Remove(*queue.backlog->alias);
  if (backlog->size() > 0) dropped_.push_back(std::move(backlog));
  const std::unique_ptr<Queue> owned = queues_.Remove(AliasOf(queue));
  for (const Queue::Name& name : queue.names) names_.erase(name);
  queues_.CollectGarbage();
  backlogs_.CollectGarbage();
}

void Queues::Promote(const Job& job, Time now) {
  Queue& queue = QueueOf(job);
  BeforeChange(queue);
  queue.backlog->Change(&job, &job, now);
  MarkForWaking(queue);
}

bool Queues::CollectDropped(size_t limit) {
  for (; limit > 0 && !dropped_.empty(); --limit) {
    Backlog& backlog = *dropped_.back();
    const auto job = JobRef::Share(backlog.RemoveAny(jobs_));
    Exchange(job.get(), nullptr, {});
    if (backlog.size() == 0) dropped_.pop_back();
  }
  return !dropped_.empty();
}

std::shared_ptr<QueuesCapture> Queues::StartCapture() {
  QueuesImage image{.jobs = jobs_, .last_id = last_id_};
  // This one pass cannot wait, since a union does not remember its parts. It follows no pointer.
  image.homes.reserve(backlogs_.alias_count());
  backlogs_.ForEach([&](const JobHome& home, const Backlog& backlog) {
    image.homes.emplace_back(&home, &backlog);
  });
  auto capture = std::make_shared<QueuesCapture>(*this, std::move(image));
  std::erase_if(captures_, [](const auto& other) { return other.expired(); });
  captures_.push_back(capture);
  return capture;
}

QueuesImage Queues::Freeze() {
  const std::shared_ptr<QueuesCapture> capture = StartCapture();
  while (capture->Advance()) {
  }
  return capture->TakeImage();
}

void Queues::AddWaiter(Waiter& waiter) {
  Queue* queue = Find(waiter.queue);
  waiters_.Add(queue != nullptr ? queue->line : lines_without_queue_[waiter.queue], waiter);
}

void Queues::WakeWaiter(Waiter& waiter) {
  if (Queue* queue = Find(waiter.queue)) {
    waiters_.Wake(queue->line, waiter);
    return;
  }
  const auto line = lines_without_queue_.find(waiter.queue);
  waiters_.Wake(line->second, waiter);
  if (line->second.empty()) lines_without_queue_.erase(line);
}

void Queues::MarkForWaking(Queue& queue) {
  if (queue.line.empty() || (!queues_to_wake_.empty() && queues_to_wake_.back() == &queue)) return;
  queues_to_wake_.push_back(&queue);
}

void Queues::Wake(Time now) {
  while (Waiter* waiter = waiters_.FindOverdue(now)) WakeWaiter(*waiter);
  std::ranges::sort(queues_to_wake_);
  queues_to_wake_.erase(std::ranges::unique(queues_to_wake_).begin(), queues_to_wake_.end());
  for (Queue* queue : std::exchange(queues_to_wake_, {})) {
    size_t unclaimed = queue->paused ? 0 : queue->backlog->count(JobState::kReady);
    while (unclaimed > 0 && !queue->line.empty()) {
      unclaimed -= std::min(unclaimed, queue->line.front()->wanted);
      waiters_.Wake(queue->line, *queue->line.front());
    }
  }
  Time next = std::min(waiters_.next_deadline(),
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
