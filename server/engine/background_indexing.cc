#include "server/engine/background_indexing.h"

#include <spdlog/spdlog.h>

#include <string>

#include "scheduler/out_of_memory.h"

namespace coppice::server {
namespace {

constexpr std::chrono::seconds kIndexRetryInterval{5};

}  // namespace

void BackgroundIndexing::StartIfDue(OperationRunner& runner, LongCalls& long_calls) {
  if (stop_.stop_requested() || std::chrono::steady_clock::now() < next_attempt_.load()) return;

  next_attempt_.store(Instant::max());
  const absl::Status started = long_calls.Start(
      stop_.get_token(), [this, &runner](const query::Work& work) { Attempt(runner, work); });
  if (!started.ok()) RetryLater(started);
}

void BackgroundIndexing::Attempt(OperationRunner& runner, const query::Work& work) {
  const Instant began = std::chrono::steady_clock::now();
  const absl::Status status =
      RefuseIfOutOfMemory([&] { return rebuilder_.BuildAll(runner, work.scheduler, work.stop); });
  if (work.stop.stop_requested()) return;

  if (!status.ok()) {
    RetryLater(status);
  } else if (rebuilder_.built_count() > 0) {
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - began;
    spdlog::info("built the indexes in {:.2f} s", elapsed.count());
  }
}

void BackgroundIndexing::RetryLater(const absl::Status& error) {
  if (!has_warned_) {
    spdlog::warn("{}. Queries scan in place of an unbuilt index, which is tried again every {} s",
                 std::string(error.message()), kIndexRetryInterval.count());
  }
  has_warned_ = true;
  next_attempt_.store(std::chrono::steady_clock::now() + kIndexRetryInterval);
}

}  // namespace coppice::server
