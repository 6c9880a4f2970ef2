#include <fmt/core.h>

#include <chrono>
#include <memory>
#include <mutex>
#include <utility>

#include "coppice/v1/watch.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/services/event_page.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/disk/files/coding.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/watch/follower.h"

namespace coppice::server {
namespace {

using std::chrono::steady_clock;

constexpr size_t kMaxWatchers = 100'000;

// Where a client says that it has got to.
struct Bookmark {
  WatchPosition position;
  std::optional<Lineage> lineage;  // Nothing: it is not checked.
};

// That of the last revision of which the watcher has seen anything.
Lineage LineageOf(const WatchPosition& position, const Engine& engine) {
  return engine.lineages().At(position.revision + (position.events_of_next_revision > 0 ? 1 : 0));
}

std::string ToToken(const WatchPosition& position, const Engine& engine) {
  std::string token;
  for (const uint64_t number :
       {LineageOf(position, engine), position.revision, position.events_of_next_revision})
    PutNumber(token, number);
  if (position.last_key_given) PutBytes(token, *position.last_key_given);
  return token;
}

absl::StatusOr<Bookmark> FromToken(std::string_view token) {
  Decoder in(token);
  const Lineage lineage = in.Number();
  WatchPosition position{in.Number(), in.Number()};
  if (!in.done()) position.last_key_given = in.Bytes(kMaxKeyBytes);
  if (!in.ok() || !in.done()) return absl::InvalidArgumentError("the resume token is malformed");
  return Bookmark{std::move(position), lineage};
}

struct WatchStart {
  WatchPosition position;
  bool with_reset = false;  // What the client knows is of no use, so it first hears that.
};

// Makes the pages of one watch.
class WatchPages {
 public:
  WatchPages(Engine& engine, Follower::Options options, WatchStart start,
             Duration progress_interval, const Waker& wake)
      : engine_(engine),
        opening_(std::make_shared<Opening>(options.keyspace, wake)),
        follower_(engine.database().dispatcher(), std::move(options), std::move(start.position),
                  wake),
        progress_interval_(progress_interval),
        owes_reset_(start.with_reset) {}

  Page Next(Arena& arena) {
    TakeOpenedView();
    EventPage events;
    if (std::exchange(owes_reset_, false)) {
      events.Add({coppice::Event::Type::kReset, follower_.position().revision}, /*initial=*/false);
    }
    const auto state = follower_.Read(
        [&](const coppice::Event& event, bool initial) { return events.Add(event, initial); });
    // Events that were read go first: it will fail again.
    if (!state.ok() && events.bytes().empty()) return {.error = state.status()};
    if (state.ok() && *state == Follower::ReadResult::kNeedsView) OpenView();
    const bool synced = state.ok() && *state == Follower::ReadResult::kSynced;
    if (events.bytes().empty() && !synced && !IsProgressDue()) return {};
    next_mark_ = steady_clock::now() + progress_interval_;
    auto& page = New<v1::WatchResponse>(arena);
    page.set_revision(follower_.position().revision);
    page.set_loading(follower_.position().last_key_given.has_value());
    page.set_lineage(engine_.lineages().At(follower_.position().revision));
    page.set_resume_token(ToToken(follower_.position(), engine_));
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

  // Once more at a stop, so that a quiet watch comes back from a recent revision.
  bool IsProgressDue() {
    if (engine_.stopping() && !std::exchange(marked_at_stop_, true)) return true;
    return steady_clock::now() >= next_mark_;
  }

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
  bool owes_reset_;
  steady_clock::time_point next_mark_;
  bool marked_at_stop_ = false;
  bool view_asked_for_ = false;
};

struct WatchPlan {
  Follower::Options options;
  Duration progress_interval = std::chrono::seconds(10);
  std::optional<Bookmark> bookmark;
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
  if (request.has_from_revision()) {
    plan.bookmark = {.position = {request.from_revision()}};
    if (request.lineage() != 0) plan.bookmark->lineage = request.lineage();
  }
  if (!request.resume_token().empty()) {
    COPPICE_ASSIGN_OR_RETURN(plan.bookmark, FromToken(request.resume_token()));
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

absl::StatusOr<WatchStart> ChooseStart(const WatchPlan& plan, Revision now, Engine& engine) {
  WatchPosition present{now};
  if (plan.options.with_contents) present.last_key_given = "";
  if (!plan.bookmark) return WatchStart{present};

  const auto& [position, lineage] = *plan.bookmark;
  const bool is_of_other_data = lineage && *lineage != LineageOf(position, engine);
  if (is_of_other_data) return WatchStart{.position = present, .with_reset = true};
  if (position.revision > now) {
    return absl::OutOfRangeError(
        fmt::format("revision {} has not come yet: the server is at {}", position.revision, now));
  }
  // One that follows the contents needs none of the changes that it has missed.
  const bool is_too_old = position.revision < engine.database().dispatcher().feed().oldest();
  if (is_too_old && plan.options.with_contents) {
    return WatchStart{.position = present, .with_reset = true};
  }
  return WatchStart{position};
}

void Watch(Engine& engine, const v1::WatchRequest& request, Exchange& exchange) {
  absl::StatusOr<WatchPlan> plan = PlanWatch(engine, request);
  if (!plan.ok()) return exchange.Fail(plan.status());
  // One that resumes will hear of a drop as a reset.
  const StartWatch find_revision{request.resume_token().empty() ? KeyspaceName(request.keyspace())
                                                                : ""};
  engine.database().Submit(find_revision, [&engine, &exchange, plan = *std::move(plan)](
                                              const absl::StatusOr<Revision>& now) mutable {
    if (!now.ok()) return exchange.Fail(now.status());
    absl::StatusOr<WatchStart> start = ChooseStart(plan, *now, engine);
    if (!start.ok()) return exchange.Fail(start.status());
    exchange.Stream([pages = std::make_unique<WatchPages>(
                         engine, std::move(plan.options), *std::move(start), plan.progress_interval,
                         exchange.waker())](Arena& arena) { return pages->Next(arena); });
  });
}

}  // namespace

void AddWatchService(Routes& routes, const AfterRecovery<Engine>& engine) {
  routes.Add("coppice.v1.Watch.Watch", engine, Watch);
}

}  // namespace coppice::server
