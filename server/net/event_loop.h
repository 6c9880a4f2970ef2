// A thread that serves connections. It works in passes, and each pass has two stages:
//
// 1. What has come from outside: other threads' tasks, the sockets that are ready, and timers.
// 2. The tasks that the thread has posted to itself, up to the end of the first stage.
//
// So a task that posts itself again lets every ready socket have a turn first. The thread sleeps
// only between passes, and however many tasks are posted during one sleep, it is woken once.
//
// Replies are written in bursts. A write to a client on the same machine costs much more if it has
// to wake that client, and after the first of a burst the client is mostly awake.
//
// Any thread may call Post and is_this_thread. Only the owner may call Stop, and not from the
// loop's own thread. The rest is for the loop's thread or, once that has ended, for the owner.
#pragma once

#include <atomic>
#include <chrono>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "server/net/poller.h"

namespace coppice::server {

class EventLoop {
 public:
  using Clock = std::chrono::steady_clock;
  using Task = Poller::Callback;

  struct TimerId {
    friend auto operator<=>(const TimerId&, const TimerId&) = default;

    Clock::time_point due_at;
    uint64_t serial = 0;
  };

  // Starts the thread. `thread_name` must outlive it, as a string literal does. Throws
  // std::system_error if the system has no thread or descriptors for it.
  explicit EventLoop(const char* thread_name);
  ~EventLoop();

  // Has the task run on the loop's thread, and never within this call. The tasks of one thread run
  // in the order in which it posted them.
  void Post(Task task);
  bool is_this_thread() const { return loop_of_this_thread == this; }

  // For a task that writes replies. It runs at the end of this stage, or once so many are waiting.
  static constexpr size_t kWritesPerBurst = 32;
  void PostWrite(Task task) { writes_.push_back(std::move(task)); }

  // The task may run about a millisecond late, or more if the loop is busy.
  TimerId RunAfter(Clock::duration delay, Task task);
  // Destroys the timer's task, unless that has begun to run.
  void Cancel(TimerId timer);

  // The loop runs the callbacks of its waits.
  Poller& poller() { return poller_; }

  // Waits for the thread to end its pass. Work that has not run by then never does, and is
  // destroyed with the loop.
  void Stop();

 private:
  void Run();
  // Fills `arrived_`, and sleeps first if there is nothing to do. Returns false if the loop is to
  // stop.
  bool AwaitWork();
  std::optional<std::chrono::milliseconds> TimeUntilFirstTimer() const;
  void RunPass();
  // Leaves the list empty.
  void RunStage(std::vector<Task>& tasks);
  void RunWrites();
  void RunDueTimers();
  // Unlocks `mutex_`, and wakes the loop if it sleeps.
  void UnlockAndWake(std::unique_lock<std::mutex> lock);

  static inline thread_local const EventLoop* loop_of_this_thread = nullptr;

  std::mutex mutex_;  // Guards the next three.
  std::vector<Task> posted_by_others_;
  bool needs_waking_ = false;
  bool is_stopping_ = false;
  // The threads that have unlocked `mutex_` and have still to interrupt the poller. Their tasks may
  // already have run, and have led the owner to destroy the loop, so the destructor waits for them.
  std::atomic<size_t> wakers_{0};

  std::vector<Task> arrived_;  // For the first stage.
  std::vector<Task> posted_by_itself_;
  std::vector<Task> running_;  // The second stage's tasks, while it is under way.
  std::deque<Task> writes_;    // Empty between passes.
  std::map<TimerId, Task> timers_;
  uint64_t timers_started_ = 0;

  // It is destroyed before `timers_`, since the destructors of its callbacks may cancel timers.
  Poller poller_;
  std::thread thread_;
};

}  // namespace coppice::server
