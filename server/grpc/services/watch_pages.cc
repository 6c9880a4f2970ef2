#include "server/grpc/services/watch_pages.h"

#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "coppice/v1/watch.pb.h"
#include "server/grpc/services/event_page.h"
#include "server/grpc/services/watch_bookmark.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::server {

// What a watch shares with the operation that opens its view, which may outlive the watch and
// complete on any thread.
struct WatchPages::ViewRequest {
  using Result = absl::StatusOr<std::vector<View>>;

  ViewRequest(std::string keyspace, Waker wake)
      : keyspace(std::move(keyspace)), wake(std::move(wake)) {}

  void Complete(Result views) {
    {
      const std::lock_guard lock(mutex);
      result = std::move(views);
    }
    wake();
  }

  const std::string keyspace;
  const Waker wake;
  std::mutex mutex;  // Guards `result`.
  std::optional<Result> result;
};

WatchPages::WatchPages(Engine& engine, Follower::Options options, WatchStart start,
                       Duration progress_interval, const Waker& wake)
    : engine_(engine),
      view_request_(std::make_shared<ViewRequest>(options.keyspace, wake)),
      follower_(engine.database().dispatcher(), std::move(options), std::move(start.position),
                wake),
      progress_interval_(progress_interval),
      owes_reset_(start.with_reset) {}

Page WatchPages::Next(Arena& arena) {
  TakeViewIfOpened();

  EventPage events;
  const absl::StatusOr<Follower::ReadResult> state = ReadEvents(events);
  if (!state.ok()) {
    // The events that were read before the error go first. The next read will fail again.
    if (events.empty()) return {.error = state.status()};
    return MakePage(events, arena);
  }
  if (*state == Follower::ReadResult::kNeedsView) RequestView();

  // The end of the contents is news too, even if the keyspace is empty.
  const bool has_news = !events.empty() || *state == Follower::ReadResult::kSynced;
  if (has_news) return MakePage(events, arena);
  if (TakeProgressIfDue()) return MakePage(events, arena);
  return {};
}

absl::StatusOr<Follower::ReadResult> WatchPages::ReadEvents(EventPage& events) {
  // A watch that owes a reset has not read yet, and so shares nothing.
  const bool took_runs =
      follower_.TakeSharedRuns([&](std::string_view run) { return events.AddEncoded(run); });
  if (took_runs) return Follower::ReadResult::kFull;

  if (owes_reset_) {
    owes_reset_ = false;
    events.AddChange({.type = Event::Type::kReset, .revision = follower_.position().revision});
  }

  const std::optional<SharedPosition> start = follower_.shared_position();
  absl::StatusOr<Follower::ReadResult> state =
      follower_.Read([&](const Event& event, bool of_contents) {
        return of_contents ? events.AddInitial(event) : events.AddChange(event);
      });
  const std::optional<SharedPosition> end = follower_.shared_position();
  if (start && end && !events.empty()) {
    engine_.database().dispatcher().shared_runs().Add(*start, *end, events.bytes());
  }
  return state;
}

bool WatchPages::TakeProgressIfDue() {
  // Progress is sent once more at shutdown, so that a quiet watch resumes from a recent revision.
  if (engine_.stopping() && !has_sent_progress_at_shutdown_) {
    has_sent_progress_at_shutdown_ = true;
    return true;
  }
  return std::chrono::steady_clock::now() >= progress_due_at_;
}

Page WatchPages::MakePage(const EventPage& events, Arena& arena) {
  progress_due_at_ = std::chrono::steady_clock::now() + progress_interval_;

  const WatchPosition& position = follower_.position();
  auto& page = NewMessage<v1::WatchResponse>(arena);
  page.set_revision(position.revision);
  page.set_loading(position.last_key_given.has_value());
  page.set_lineage(engine_.lineages().At(position.revision));
  page.set_resume_token(ToResumeToken(position, engine_));
  return {.message = &page, .encoded_fields = events.bytes()};
}

void WatchPages::RequestView() {
  if (awaits_view_) return;
  awaits_view_ = true;

  // It is posted, because Submit could run operations and their completions on this thread, in the
  // middle of making a page.
  engine_.database().Post(OpenViews{.keyspaces = {view_request_->keyspace}},
                          [request = view_request_](ViewRequest::Result views) {
                            request->Complete(std::move(views));
                          });
}

void WatchPages::TakeViewIfOpened() {
  if (!awaits_view_) return;

  const std::lock_guard lock(view_request_->mutex);
  if (!view_request_->result) return;
  ViewRequest::Result views = *std::move(view_request_->result);
  view_request_->result.reset();
  awaits_view_ = false;

  if (views.ok()) {
    follower_.SetView(std::move(views->front()));
  } else {
    // The follower takes this to mean that the keyspace is gone.
    follower_.SetView(std::nullopt);
  }
}

}  // namespace coppice::server
