#include "server/engine/long_calls.h"

#include <fmt/core.h>
#include <pthread.h>

#include <system_error>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr size_t kMaxLongCalls = 64;
// A few threads stay for the next calls, since starting one takes as long as a small query does.
constexpr size_t kMaxIdleThreads = 2;

}  // namespace

absl::Status LongCalls::Start(std::stop_token stop, Body body) {
  const std::lock_guard lock(mutex_);
  if (unfinished_calls_ >= kMaxLongCalls) {
    return absl::ResourceExhaustedError(fmt::format(
        "{} queries and other long calls are running, which is the limit; try again later",
        kMaxLongCalls));
  }

  return RefuseIfOutOfMemory([&] {
    const bool has_spare_thread = idle_threads_ > pending_calls_.size();
    if (!has_spare_thread) COPPICE_RETURN_IF_ERROR(AddThread());

    pending_calls_.push_back({.stop = std::move(stop), .body = std::move(body)});
    ++unfinished_calls_;
    call_added_.notify_one();
    return absl::OkStatus();
  });
}

absl::Status LongCalls::AddThread() {
  // Threads that are done are joined only when many have piled up. They have nothing left to do
  // but exit, yet at their low priority even that can take a while.
  if (threads_.size() >= kMaxLongCalls) JoinDoneThreads();

  // The thread's record joins `threads_` only if the thread starts. Splicing keeps its address.
  std::list<Thread> added(1);
  Thread& thread = added.front();
  try {
    thread.handle = std::jthread(
        [this, &thread](const std::stop_token& joining) { RunCalls(joining, thread); });
  } catch (const std::system_error& error) {
    // This frees the stacks of finished threads, which may be the memory that the next try needs.
    JoinDoneThreads();
    return absl::ResourceExhaustedError(fmt::format(
        "{} queries and other long calls are running, and the system allows the server no thread "
        "for another ({}); try again later",
        unfinished_calls_, error.code().message()));
  }
  threads_.splice(threads_.end(), added);
  return absl::OkStatus();
}

void LongCalls::JoinDoneThreads() {
  threads_.remove_if([](const Thread& thread) { return thread.done; });
}

void LongCalls::RunCalls(const std::stop_token& joining, Thread& self) {
  pthread_setname_np(pthread_self(), "query");
  LowerPriority();

  std::unique_lock lock(mutex_);
  while (!pending_calls_.empty() || idle_threads_ < kMaxIdleThreads) {
    ++idle_threads_;
    const bool has_call =
        call_added_.wait(lock, joining, [this] { return !pending_calls_.empty(); });
    --idle_threads_;
    if (!has_call) break;

    Call call = std::move(pending_calls_.front());
    pending_calls_.pop_front();

    lock.unlock();
    {
      // The body, with all that it has captured, is destroyed before the mutex is taken again.
      Body body = std::exchange(call.body, nullptr);
      std::move(body)({.scheduler = scheduler_,
                       .memory = memory_,
                       .stop = std::move(call.stop),
                       .columns = columns_});
    }
    lock.lock();
    --unfinished_calls_;
  }
  self.done = true;
}

void LongCalls::Join() {
  std::list<Thread> threads;
  {
    const std::lock_guard lock(mutex_);
    threads.swap(threads_);
  }
  // Destroying a std::jthread asks it to stop and waits for it. The threads need the mutex to end.
  threads.clear();
}

}  // namespace coppice::server
