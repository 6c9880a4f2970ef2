// Implements coppice/watcher.h: a watch that resumes when its connection is lost.
#include "coppice/watcher.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace coppice::client {

namespace {

constexpr std::chrono::milliseconds kPauseBetweenWatchAttempts{50};

// The server sends a page at least once in each progress interval. A silence that is much longer
// means that the connection is dead.
std::chrono::seconds LongestSilence(const v1::WatchRequest& request) {
  constexpr std::int64_t kLongestIntervalSeconds = 86'400;
  constexpr std::chrono::seconds kMargin{20};
  const std::chrono::seconds interval(
      std::clamp<std::int64_t>(request.progress_interval().seconds(), 0, kLongestIntervalSeconds));
  return interval + kMargin;
}

bool IsLostConnection(const absl::Status& error) {
  return absl::IsUnavailable(error) || absl::IsDeadlineExceeded(error) || absl::IsCancelled(error);
}

}  // namespace

Watcher::Watcher(Client client, v1::WatchRequest request, WatchOptions options)
    : client_(std::move(client)), request_(std::move(request)), options_(std::move(options)) {
  // Progress is asked for often, so that a resumed watch needs little of the server's history.
  if (!request_.has_progress_interval()) request_.mutable_progress_interval()->set_seconds(1);
}

bool Watcher::Next(v1::WatchResponse& page) {
  using std::chrono::steady_clock;
  const std::chrono::seconds silence = LongestSilence(request_);
  std::optional<steady_clock::time_point> lost_at;
  while (status_.ok()) {
    const bool begun = !request_.resume_token().empty();
    if (!stream_) stream_ = client_.Watch(request_, {silence, options_.stop});
    if (stream_->Next(page)) {
      if (lost_at && options_.on_connection) options_.on_connection(absl::OkStatus());
      request_.set_resume_token(page.resume_token());
      return true;
    }

    const absl::Status error = stream_->status();
    stream_.reset();
    const bool may_resume = begun && IsLostConnection(error) && !options_.stop.stop_requested();
    const bool out_of_patience =
        lost_at && options_.patience && steady_clock::now() - *lost_at > *options_.patience;
    if (!may_resume || out_of_patience) {
      status_ = error.ok() ? absl::InternalError("the server ended the watch") : error;
    } else if (lost_at) {
      std::this_thread::sleep_for(kPauseBetweenWatchAttempts);
    } else {
      lost_at = steady_clock::now();
      if (options_.on_connection) options_.on_connection(error);
    }
  }
  return false;
}

}  // namespace coppice::client
