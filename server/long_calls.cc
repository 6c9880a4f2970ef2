#include "server/long_calls.h"

#include <fmt/core.h>
#include <pthread.h>

#include <utility>

namespace coppice::server {
namespace {

constexpr size_t kMaxLongCalls = 64;

}  // namespace

absl::Status LongCalls::Start(std::stop_token stop,
                              absl::AnyInvocable<void(const query::Work&) &&> call) {
  const std::lock_guard lock(mutex_);
  // They have nothing left to do but end, which at their priority can still take a while.
  if (running_.size() >= kMaxLongCalls)
    running_.remove_if([](const Running& running) { return running.done.load(); });
  if (running_.size() >= kMaxLongCalls) {
    return absl::ResourceExhaustedError(fmt::format(
        "{} queries and other long calls are running, which is the limit; try again later",
        kMaxLongCalls));
  }
  Running& running = running_.emplace_back();
  running.thread =
      std::jthread([this, &running, stop = std::move(stop), call = std::move(call)]() mutable {
        pthread_setname_np(pthread_self(), "query");
        LowerPriority();
        std::exchange(call, nullptr)({scheduler_, memory_, std::move(stop)});
        running.done.store(true);
      });
  return absl::OkStatus();
}

void LongCalls::Join() {
  std::unique_lock lock(mutex_);
  const std::list<Running> running = std::exchange(running_, {});
  lock.unlock();
}

}  // namespace coppice::server
