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
  return RefuseIfOutOfMemory([&] {
    if (idle_threads_ <= calls_.size()) COPPICE_RETURN_IF_ERROR(AddThread());
    calls_.push_back({std::move(stop), std::move(body)});
    ++unfinished_;
    called_.notify_one();
    return absl::OkStatus();
  });
}

absl::Status LongCalls::AddThread() {
  // They have nothing left to do but end, which at their priority can still take a while.
  if (threads_.size() >= kMaxLongCalls) JoinDoneThreads();
  // It is listed only once it runs.
  std::list<Thread> added(1);
  Thread& thread = added.front();
  try {
    thread.handle =
        std::jthread([this, &thread](const std::stop_token& joined) { Serve(joined, thread); });
  } catch (const std::system_error& error) {
    // Their stacks may be what the next one lacks.
    JoinDoneThreads();
    return absl::ResourceExhaustedError(fmt::format(
        "{} queries and other long calls are running, and the system allows the server no thread "
        "for another ({}); try again later",
        unfinished_, error.code().message()));
  }
  threads_.splice(threads_.end(), added);
  return absl::OkStatus();
}

void LongCalls::JoinDoneThreads() {
  threads_.remove_if([](const Thread& thread) { return thread.done; });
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
