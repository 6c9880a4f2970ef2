// Work that takes long, such as a query. Each has a thread of its own, which may block, and they
// share one scheduler. All these threads run at a low priority, so that point operations go first.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/status.h>

#include <atomic>
#include <list>
#include <mutex>
#include <stop_token>
#include <thread>

#include "scheduler/scheduler.h"
#include "storage/query/work.h"

namespace coppice::server {

class LongCalls {
 public:
  LongCalls(unsigned threads, size_t memory_bytes)
      : scheduler_(threads, Priority::kLow), memory_{memory_bytes} {}
  // Waits for all, so stop them first.
  ~LongCalls() { Join(); }
  void Join();

  // Refuses if too many run.
  absl::Status Start(std::stop_token stop, absl::AnyInvocable<void(const query::Work&) &&> call);

  size_t memory_used() const { return memory_.used.load(); }

 private:
  struct Running {
    std::atomic<bool> done{false};
    std::jthread thread;
  };

  Scheduler scheduler_;
  query::MemoryPool memory_;
  std::mutex mutex_;
  std::list<Running> running_;
};

}  // namespace coppice::server
