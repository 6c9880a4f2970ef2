#include <absl/random/random.h>
#include <fmt/core.h>

#include <chrono>
#include <memory>
#include <mutex>
#include <utility>

#include "coppice/v1/watch.pb.h"
#include "server/engine.h"
#include "server/services/event_page.h"
#include "server/services/services.h"
#include "server/services/translate.h"
#include "storage/files/coding.h"
#include "storage/limits.h"
#include "storage/status_macros.h"
#include "storage/watch/follower.h"

namespace coppice::server {
namespace {

using std::chrono::steady_clock;

constexpr size_t kMaxWatchers = 100'000;

// Data in memory ends with the process, and its revisions then mean something else.
uint64_t HistoryId(Engine& engine) {
  static const uint64_t kOfThisProcess = absl::Uniform<uint64_t>(absl::BitGen()) | 1;
  return engine.durable() != nullptr ? 0 : kOfThisProcess;
}

std::string ToToken(Engine& engine, const WatchPosition& position) {
  std::string token;
  for (const uint64_t number : {HistoryId(engine), position.revision, position.extra})
    PutNumber(token, number);
  if (position.covered) PutBytes(token, *position.covered);
  return token;
}

absl::StatusOr<WatchPosition> FromToken(Engine& engine, std::string_view token) {
  Decoder in(token);
  const uint64_t history = in.Number();
  WatchPosition position{in.Number(), in.Number()};
  if (!in.done()) position.covered = in.Bytes(kMaxKeyBytes);
  if (!in.ok() || !in.done()) return absl::InvalidArgumentError("the resume token is malformed");
  if (history == HistoryId(engine)) return position;
  return absl::OutOfRangeError(
      "the server was restarted with other data, so the watch cannot go on; start it again");
}

// Makes the pages of one watch.
class WatchPages {
 public:
  WatchPages(Engine& engine, Follower::Options options, WatchPosition position,
             Duration progress_interval, const Waker& wake)
      : engine_(engine),
        opening_(std::make_shared<Opening>(options.keyspace, wake)),
        follower_(engine.database().dispatcher(), std::move(options), std::move(position), wake),
        progress_interval_(progress_interval) {}

  Page Next(Arena& arena) {
    TakeOpenedView();
    EventPage events;
    const auto state = follower_.Read(
        [&](const coppice::Event& event, bool initial) { return events.Add(event, initial); });
    // Events that were read go first: it will fail again.
    if (!state.ok() && events.bytes().empty()) return {.error = state.status()};
    if (state.ok() && *state == Follower::State::kNeedsView) OpenView();
    const bool synced = state.ok() && *state == Follower::State::kSynced;
    if (events.bytes().empty() && !synced && steady_clock::now() < next_mark_) return {};
    next_mark_ = steady_clock::now() + progress_interval_;
    auto& page = New<v1::WatchResponse>(arena);
    page.set_revision(follower_.position().revision);
    page.set_loading(follower_.position().covered.has_value());
    page.set_resume_token(ToToken(engine_, follower_.position()));
    return {.message = &page, .encoded_fields = events.bytes()};
  }

 private:
  // Shared with the operation, which may outlive the watch.
  struct Opening {
    Opening(std::string keyspace, Waker wake)
        : keyspace(std::move(keyspace)), wake(std::move(wake)) {}

    const std::string keyspace;
    const Waker wake;
    std::mutex mutex;
    std::optional<absl::StatusOr<std::vector<View>>> result;
  };

  // Posted, because pages are made under the stream's lock, which the completion takes.
  void OpenView() {
    if (std::exchange(view_asked_for_, true)) return;
    engine_.database().Post(OpenViews{{opening_->keyspace}}, [opening = opening_](auto views) {
      std::unique_lock lock(opening->mutex);
      opening->result = std::move(views);
      lock.unlock();
      opening->wake();
    });
  }

  void TakeOpenedView() {
    if (!view_asked_for_) return;
    const std::lock_guard lock(opening_->mutex);
    auto views = std::exchange(opening_->result, std::nullopt);
    if (!views) return;
    view_asked_for_ = false;
    follower_.SetView(views->ok() ? std::optional(std::move((**views)[0])) : std::nullopt);
  }

  Engine& engine_;
  const std::shared_ptr<Opening> opening_;
  Follower follower_;
  const Duration progress_interval_;
  steady_clock::time_point next_mark_;
  bool view_asked_for_ = false;
};

struct WatchPlan {
  Follower::Options options;
  Duration progress_interval = std::chrono::seconds(10);
  std::optional<WatchPosition> position;
};

absl::StatusOr<WatchPlan> PlanWatch(Engine& engine, const v1::WatchRequest& request) {
  if ((request.initial() && request.has_from_revision()) ||
      (request.has_range() && !request.key().empty())) {
    return absl::InvalidArgumentError(
        "a watch has either initial or from_revision, and either a key or a range");
  }
  if (engine.database().dispatcher().watchers() >= kMaxWatchers) {
    return absl::ResourceExhaustedError(
        fmt::format("{} watches are open, which is the limit", kMaxWatchers));
  }
  WatchPlan plan{{std::string(KeyspaceName(request.keyspace())), {}, request.initial()}};
  COPPICE_RETURN_IF_ERROR(CheckName(plan.options.keyspace));
  COPPICE_ASSIGN_OR_RETURN(plan.options.range,
                           request.key().empty()
                               ? ToRange(request.range())
                               : KeyRange::Of({}, request.key(), request.key() + '\0'));
  if (request.has_progress_interval()) {
    COPPICE_ASSIGN_OR_RETURN(const Duration interval, ToDuration(request.progress_interval()));
    plan.progress_interval =
        std::clamp<Duration>(interval, std::chrono::milliseconds(100), std::chrono::hours(24));
  }
  if (request.has_from_revision()) plan.position = {request.from_revision()};
  if (!request.resume_token().empty()) {
    COPPICE_ASSIGN_OR_RETURN(plan.position, FromToken(engine, request.resume_token()));
  }
  return plan;
}

// Finds the present revision, and that the keyspace exists.
struct StartWatch {
  absl::Status Decide(Draft& draft) {
    revision = draft.revision();
    return keyspace.empty() ? absl::OkStatus() : draft.Readable(keyspace).status();
  }
  Revision Finish() const { return revision; }

  std::string_view keyspace;

  Revision revision = 0;
};

void Watch(Engine& engine, const v1::WatchRequest& request, Exchange& exchange) {
  absl::StatusOr<WatchPlan> plan = PlanWatch(engine, request);
  if (!plan.ok()) return exchange.Fail(plan.status());
  engine.database().dispatcher().KeepHistory();
  // One that resumes will hear of a drop as a reset.
  const StartWatch start{request.resume_token().empty() ? KeyspaceName(request.keyspace()) : ""};
  engine.database().Submit(start, [&engine, &exchange, plan = *std::move(plan)](
                                      const absl::StatusOr<Revision>& now) mutable {
    if (!now.ok()) return exchange.Fail(now.status());
    if (!plan.position)
      plan.position = {*now, 0,
                       plan.options.with_contents ? std::optional<std::string>("") : std::nullopt};
    if (plan.position->revision > *now) {
      return exchange.Fail(absl::OutOfRangeError(fmt::format(
          "revision {} has not come yet: the server is at {}", plan.position->revision, *now)));
    }
    exchange.Stream(
        [pages = std::make_unique<WatchPages>(
             engine, std::move(plan.options), *std::move(plan.position), plan.progress_interval,
             exchange.waker())](Arena& arena) { return pages->Next(arena); });
  });
}

}  // namespace

void AddWatchService(Routes& routes, const Gate<Engine>& engine) {
  routes.Add("coppice.v1.Watch.Watch", engine, Watch);
}

}  // namespace coppice::server
