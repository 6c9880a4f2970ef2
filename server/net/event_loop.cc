#include "server/net/event_loop.h"

#include <pthread.h>

#include <algorithm>
#include <iterator>
#include <utility>

namespace coppice::server {

EventLoop::EventLoop(const char* thread_name)
    : thread_([this, thread_name] {
        pthread_setname_np(pthread_self(), thread_name);
        Run();
      }) {}

EventLoop::~EventLoop() {
  Stop();
  while (wakers_.load() > 0) std::this_thread::yield();

  // What the tasks hold may use the poller and the timers as it is destroyed.
  std::exchange(posted_by_others_, {}).clear();
  std::exchange(posted_by_itself_, {}).clear();
  std::exchange(timers_, {}).clear();
}

void EventLoop::Post(Task task) {
  if (is_this_thread()) {
    posted_by_itself_.push_back(std::move(task));
    return;
  }
  std::unique_lock lock(mutex_);
  posted_by_others_.push_back(std::move(task));
  UnlockAndWake(std::move(lock));
}

EventLoop::TimerId EventLoop::RunAfter(Clock::duration delay, Task task) {
  const Clock::time_point now = Clock::now();
  const Clock::duration longest_delay = Clock::time_point::max() - now;
  ++timers_started_;
  const TimerId timer{.due_at = now + std::min(delay, longest_delay), .serial = timers_started_};
  timers_.emplace(timer, std::move(task));
  return timer;
}

// The task is destroyed only after it has left the map, since that may cancel other timers.
void EventLoop::Cancel(TimerId timer) { const auto cancelled = timers_.extract(timer); }

void EventLoop::Stop() {
  std::unique_lock lock(mutex_);
  is_stopping_ = true;
  UnlockAndWake(std::move(lock));
  if (thread_.joinable()) thread_.join();
}

// The system call is made without the mutex, which is the first thing that the loop needs.
void EventLoop::UnlockAndWake(std::unique_lock<std::mutex> lock) {
  if (!needs_waking_) return;
  needs_waking_ = false;
  ++wakers_;
  lock.unlock();

  poller_.Interrupt();
  --wakers_;
}

void EventLoop::Run() {
  loop_of_this_thread = this;
  while (AwaitWork()) RunPass();
}

bool EventLoop::AwaitWork() {
  std::optional<std::chrono::milliseconds> timeout = TimeUntilFirstTimer();
  {
    const std::lock_guard lock(mutex_);
    if (is_stopping_) return false;
    const bool has_tasks = !posted_by_itself_.empty() || !posted_by_others_.empty();
    if (has_tasks) timeout = std::chrono::milliseconds::zero();
    needs_waking_ = !has_tasks;
  }

  poller_.Collect(timeout, arrived_);

  // Other threads' tasks go first. Most of them finish requests, which came before the new input.
  const std::lock_guard lock(mutex_);
  needs_waking_ = false;
  arrived_.insert(arrived_.begin(), std::move_iterator(posted_by_others_.begin()),
                  std::move_iterator(posted_by_others_.end()));
  posted_by_others_.clear();
  return true;
}

std::optional<std::chrono::milliseconds> EventLoop::TimeUntilFirstTimer() const {
  if (timers_.empty()) return std::nullopt;
  const Clock::time_point due_at = timers_.begin()->first.due_at;
  return std::chrono::ceil<std::chrono::milliseconds>(due_at - Clock::now());
}

// All that the loop runs, it runs from here, and it does not sleep here.
void EventLoop::RunPass() {
  RunStage(arrived_);
  RunDueTimers();

  running_.swap(posted_by_itself_);
  RunStage(running_);
}

// Each task is destroyed before the next one runs.
void EventLoop::RunStage(std::vector<Task>& tasks) {
  for (Task& task : tasks) {
    task();
    task = nullptr;
    if (writes_.size() >= kWritesPerBurst) RunWrites();
  }
  tasks.clear();
  RunWrites();
}

void EventLoop::RunWrites() {
  for (; !writes_.empty(); writes_.pop_front()) writes_.front()();
}

void EventLoop::RunDueTimers() {
  if (timers_.empty()) return;

  const Clock::time_point now = Clock::now();
  while (!timers_.empty() && timers_.begin()->first.due_at < now) {
    const auto timer = timers_.extract(timers_.begin());
    timer.mapped()();
  }
}

}  // namespace coppice::server
