#include "server/long_calls.h"

#include <fmt/core.h>
#include <pthread.h>

#include <utility>

namespace coppice::server {
namespace {

constexpr size_t kMaxLongCalls = 64;
// Starting a thread takes as long as a small query does.
constexpr size_t kMaxIdleThreads = 2;

}  // namespace

absl::Status LongCalls::Start(std::stop_token stop, Body body) {
  const std::lock_guard lock(mutex_);
  if (unfinished_ >= kMaxLongCalls) {
    return absl::ResourceExhaustedError(fmt::format(
        "{} queries and other long calls are running, which is the limit; try again later",
        kMaxLongCalls));
  }
  if (idle_threads_ <= calls_.size()) {
    // They have nothing left to do but end, which at their priority can still take a while.
    if (threads_.size() >= kMaxLongCalls)
      threads_.remove_if([](const Thread& thread) { return thread.done; });
    Thread& thread = threads_.emplace_back();
    thread.handle =
        std::jthread([this, &thread](const std::stop_token& joined) { Serve(joined, thread); });
  }
  ++unfinished_;
  calls_.push_back({std::move(stop), std::move(body)});
  called_.notify_one();
  return absl::OkStatus();
}

void LongCalls::Serve(const std::stop_token& joined, Thread& self) {
  pthread_setname_np(pthread_self(), "query");
  LowerPriority();
  std::unique_lock lock(mutex_);
  while (!calls_.empty() || idle_threads_ < kMaxIdleThreads) {
    ++idle_threads_;
    const bool called = called_.wait(lock, joined, [this] { return !calls_.empty(); });
    --idle_threads_;
    if (!called) break;
    Call call = std::move(calls_.front());
    calls_.pop_front();
    lock.unlock();
    std::exchange(call.body, nullptr)({scheduler_, memory_, std::move(call.stop)});
    lock.lock();
    --unfinished_;
  }
  self.done = true;
}

void LongCalls::Join() {
  std::unique_lock lock(mutex_);
  const std::list<Thread> threads = std::exchange(threads_, {});
  lock.unlock();
}

}  // namespace coppice::server
