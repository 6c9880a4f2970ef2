#include "server/grpc/services/page_writer.h"

namespace coppice::server {

Pages PageChannel::OpenReader(const std::shared_ptr<PageChannel>& channel) {
  // The reader has a pointer of its own, whose deleter closes the channel in place of deleting it.
  // The deleter's copy of `channel` keeps that alive until then.
  const auto close = [channel](PageChannel*) { channel->closed_.request_stop(); };
  std::shared_ptr<PageChannel> reader(channel.get(), close);

  // `taken` keeps each page alive while the call encodes it, and until the next is taken.
  return [reader = std::move(reader), taken = OwnedPage()](Arena&) mutable {
    return reader->Take(taken);
  };
}

Page PageChannel::Take(OwnedPage& taken) {
  const std::lock_guard lock(mutex_);
  // If there is no error either, this page says that there is nothing yet.
  if (!waiting_page_) return {.error = error_};

  taken = *std::move(waiting_page_);
  waiting_page_.reset();
  page_taken_.notify_one();
  return {.message = taken.message, .last = taken.last};
}

absl::Status PageChannel::Put(OwnedPage page) {
  {
    std::unique_lock lock(mutex_);
    page_taken_.wait(lock, closed(), [this] { return !waiting_page_; });
    if (closed_.stop_requested()) return absl::CancelledError("the client has gone");
    waiting_page_ = std::move(page);
  }
  wake_();
  return absl::OkStatus();
}

void PageChannel::Fail(absl::Status error) {
  {
    const std::lock_guard lock(mutex_);
    error_ = std::move(error);
  }
  wake_();
}

}  // namespace coppice::server
