// Work that takes long, such as a query. Each has a thread of its own, which may block, and they
// share one scheduler. All these threads run at a low priority, so that point operations go first.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/status.h>

#include <condition_variable>
#include <deque>
#include <list>
#include <mutex>
#include <stop_token>
#include <thread>

#include "scheduler/scheduler.h"
#include "storage/query/work.h"

namespace coppice::server {

class LongCalls {
 public:
  using Body = absl::AnyInvocable<void(const query::Work&) &&>;

  LongCalls(unsigned threads, size_t memory_bytes)
      : scheduler_(threads, Priority::kLow), memory_{memory_bytes} {}
  // Waits for all, so stop them first.
  ~LongCalls() { Join(); }
  void Join();

  // Refuses if too many run, or if the system has no thread for it.
  absl::Status Start(std::stop_token stop, Body body);

  size_t memory_used() const { return memory_.used.load(); }

 private:
  struct Call {
    std::stop_token stop;
    Body body;
  };

  struct Thread {
    bool done = false;
    std::jthread handle;
  };

  // These two need the mutex.
  absl::Status AddThread();
  void JoinDoneThreads();
  void Serve(const std::stop_token& joined, Thread& self);

  Scheduler scheduler_;
  query::MemoryPool memory_;
  std::mutex mutex_;
  std::condition_variable_any called_;
  std::deque<Call> calls_;  // Each has a thread that is idle, or starting.
  size_t unfinished_ = 0;
  size_t idle_threads_ = 0;
  std::list<Thread> threads_;
};

}  // namespace coppice::server
