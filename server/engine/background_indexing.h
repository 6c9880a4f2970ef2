// Has the indexes that a start leaves unbuilt built in a long call, and so at a low priority. If
// that fails, as it does at the memory limit, it logs why and tries again from time to time.
//
// One thread calls it. It must outlive the long calls, so call Stop before waiting for those.
#pragma once

#include <atomic>
#include <chrono>
#include <stop_token>

#include "server/engine/long_calls.h"
#include "storage/commit/operation_runner.h"
#include "storage/disk/index_rebuilder.h"

namespace coppice::server {

class BackgroundIndexing {
 public:
  // Starts an attempt, unless one is running, has succeeded, or has failed a short while ago.
  void StartIfDue(OperationRunner& runner, LongCalls& long_calls);

  // Asks the attempt that is running to end soon. No other is started.
  void Stop() { stop_.request_stop(); }

 private:
  using Instant = std::chrono::steady_clock::time_point;

  // Runs on the long call's thread.
  void Attempt(OperationRunner& runner, const query::Work& work);
  void RetryLater(const absl::Status& error);

  std::stop_source stop_;
  // It is the largest time while an attempt runs, and after one has succeeded.
  std::atomic<Instant> next_attempt_{Instant::min()};

  // These belong to the attempt that is running.
  IndexRebuilder rebuilder_;
  bool has_warned_ = false;
};

}  // namespace coppice::server
