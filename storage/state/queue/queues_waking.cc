// The part of Queues that keeps workers waiting, wakes them, and says when something is next due.

#include <algorithm>
#include <utility>

#include "storage/state/queue/queues.h"

namespace coppice {

std::vector<std::string_view> Queues::AwaitedNames() const {
  std::vector<std::string_view> names;
  names.reserve(waiters_without_queue_.size());
  for (const auto& [name, waiters] : waiters_without_queue_) names.push_back(name);
  return names;
}

void Queues::AddWaiter(Waiter& waiter) {
  if (Queue* queue = Find(waiter.queue)) {
    waiters_.Add(queue->waiters, waiter);
  } else {
    waiters_.Add(waiters_without_queue_[waiter.queue], waiter);
  }
}

void Queues::WakeWaiter(Waiter& waiter) {
  if (Queue* queue = Find(waiter.queue)) {
    waiters_.Wake(queue->waiters, waiter);
    return;
  }

  const auto awaited = waiters_without_queue_.find(waiter.queue);
  Waiters::List& list = awaited->second;
  waiters_.Wake(list, waiter);
  if (list.empty()) waiters_without_queue_.erase(awaited);
}

void Queues::MarkForWaking(Queue& queue) {
  if (queue.waiters.empty()) return;
  // This catches the usual repeat, from many jobs for one queue. WakeMarkedQueues removes the rest.
  const bool was_just_marked = !queues_to_wake_.empty() && queues_to_wake_.back() == &queue;
  if (!was_just_marked) queues_to_wake_.push_back(&queue);
}

void Queues::WakeDueWaiters(Time now) {
  while (Waiter* waiter = waiters_.FindOverdue(now)) WakeWaiter(*waiter);
  WakeMarkedQueues();

  const Time sweep_time = ComputeSweepTime();
  if (sweep_time != sweep_time_.load()) sweep_time_.store(sweep_time);
}

void Queues::WakeMarkedQueues() {
  std::vector<Queue*> marked = std::exchange(queues_to_wake_, {});
  std::ranges::sort(marked);
  const auto repeats = std::ranges::unique(marked);
  marked.erase(repeats.begin(), repeats.end());

  for (Queue* queue : marked) {
    size_t unclaimed_jobs = queue->paused ? 0 : queue->backlog->count(JobState::kReady);
    while (unclaimed_jobs > 0 && !queue->waiters.empty()) {
      Waiter& first = *queue->waiters.front();
      unclaimed_jobs -= std::min(unclaimed_jobs, first.wanted);
      waiters_.Wake(queue->waiters, first);
    }
  }
}

Time Queues::ComputeSweepTime() const {
  // Dropped jobs are to be freed at once, which a time in the past asks for.
  if (!dropped_.empty()) return Time();

  Time next_check = kNever;
  if (!checks_.empty()) next_check = std::max(checks_.begin()->first, checks_postponed_until_);
  return std::min(waiters_.next_deadline(), next_check);
}

}  // namespace coppice
