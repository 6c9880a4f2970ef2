#include "coppice/watcher.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace coppice::client {

Watcher::Watcher(Client client, v1::WatchRequest request, WatchOptions options)
    : client_(std::move(client)), request_(std::move(request)), options_(std::move(options)) {
  // Often, so that a resumed watch needs little of the server's history.
  if (!request_.has_progress_interval()) request_.mutable_progress_interval()->set_seconds(1);
}

bool Watcher::Next(v1::WatchResponse& page) {
  using std::chrono::steady_clock;
  // Silence for so long means that the connection is dead.
  const std::chrono::seconds silence(
      std::clamp<std::int64_t>(request_.progress_interval().seconds(), 0, 86'400) + 20);
  std::optional<steady_clock::time_point> lost_at;
  while (status_.ok()) {
    const bool begun = !request_.resume_token().empty();
    if (!stream_) stream_ = client_.Watch(request_, {silence, options_.stop});
    if (stream_->Next(page)) {
      if (lost_at && options_.on_connection) options_.on_connection(absl::OkStatus());
      request_.set_resume_token(page.resume_token());
      return true;
    }
    const absl::Status error = std::exchange(stream_, std::nullopt)->status();
    const bool may_pass =
        absl::IsUnavailable(error) || absl::IsDeadlineExceeded(error) || absl::IsCancelled(error);
    if (!begun || !may_pass || options_.stop.stop_requested() ||
        (lost_at && options_.patience && steady_clock::now() - *lost_at > *options_.patience)) {
      status_ = error.ok() ? absl::InternalError("the server ended the watch") : error;
    } else if (lost_at) {
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    } else {
      lost_at = steady_clock::now();
      if (options_.on_connection) options_.on_connection(error);
    }
  }
  return false;
}

}  // namespace coppice::client
