// Runs work that takes long, such as a query. Each call has a thread of its own, in which it may
// block, and all calls share one scheduler and one pool of memory. All these threads run at a low
// priority, so that point operations go first.
//
// Any thread may start a call.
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

  LongCalls(unsigned threads, size_t memory_bytes, query::ColumnCache* columns = nullptr)
      : scheduler_(threads, Priority::kLow), memory_{memory_bytes}, columns_(columns) {}
  ~LongCalls() { Join(); }

  // Has another thread run `body`, whose Work carries `stop`. It refuses with RESOURCE_EXHAUSTED if
  // too many calls are running, or if the system has no thread or memory for this one.
  absl::Status Start(std::stop_token stop, Body body);

  // Waits until all calls and their threads have ended. It does not stop the calls, so the caller
  // should have done that.
  void Join();

  size_t memory_used() const { return memory_.used.load(); }

 private:
  struct Call {
    std::stop_token stop;
    Body body;
  };

  struct Thread {
    // Set under the mutex, when the thread will take no more calls and only has to exit.
    bool done = false;
    std::jthread handle;
  };

  // The caller must hold `mutex_`.
  absl::Status AddThread();
  // The caller must hold `mutex_`.
  void JoinDoneThreads();

  // What each thread runs. It takes calls until enough other threads are idle, or until no call is
  // pending and `joining` says that Join waits for it.
  void RunCalls(const std::stop_token& joining, Thread& self);

  Scheduler scheduler_;
  query::MemoryPool memory_;
  query::ColumnCache* const columns_;

  // Guards all the members below.
  std::mutex mutex_;
  std::condition_variable_any call_added_;
  // The calls that no thread has taken yet. For each, there is a thread that is idle or starting.
  std::deque<Call> pending_calls_;
  // Counts the calls that are pending or running.
  size_t unfinished_calls_ = 0;
  size_t idle_threads_ = 0;
  std::list<Thread> threads_;
};

}  // namespace coppice::server
