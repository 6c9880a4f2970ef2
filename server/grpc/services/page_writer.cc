#include "server/grpc/services/page_writer.h"

namespace coppice::server {

Pages PageChannel::Reader(const std::shared_ptr<PageChannel>& channel) {
  const std::shared_ptr<PageChannel> closing(
      channel.get(), [channel](PageChannel* self) { self->closed_.request_stop(); });
  return [channel = closing, sheet = Sheet()](Arena&) mutable -> Page {
    const std::lock_guard lock(channel->mutex_);
    if (!channel->waiting_) return {.error = channel->error_};
    sheet = *std::exchange(channel->waiting_, std::nullopt);
    channel->taken_.notify_one();
    return {sheet.message, sheet.last};
  };
}

absl::Status PageChannel::Put(Sheet sheet) {
  std::unique_lock lock(mutex_);
  taken_.wait(lock, stop(), [this] { return !waiting_; });
  if (closed_.stop_requested()) return absl::CancelledError("the client has gone");
  waiting_ = std::move(sheet);
  lock.unlock();
  wake_();
  return absl::OkStatus();
}

void PageChannel::Fail(absl::Status error) {
  std::unique_lock lock(mutex_);
  error_ = std::move(error);
  lock.unlock();
  wake_();
}

}  // namespace coppice::server
