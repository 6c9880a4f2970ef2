// The Watch service. This file checks a request and decides where its watch starts. WatchPages
// takes it from there.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <optional>
#include <utility>

#include "coppice/v1/watch.pb.h"
#include "server/engine/engine.h"
#include "server/grpc/services/services.h"
#include "server/grpc/services/translate.h"
#include "server/grpc/services/watch_bookmark.h"
#include "server/grpc/services/watch_pages.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/watch/follower.h"

namespace coppice::server {
namespace {

constexpr size_t kMaxWatchers = 100'000;

constexpr Duration kDefaultProgressInterval = std::chrono::seconds(10);
constexpr Duration kShortestProgressInterval = std::chrono::milliseconds(100);
constexpr Duration kLongestProgressInterval = std::chrono::hours(24);

// A request that has been checked.
struct WatchPlan {
  Follower::Options options;
  Duration progress_interval{};
  std::optional<WatchBookmark> bookmark;  // Without one, the watch starts at the present.
};

absl::StatusOr<KeyRange> ToWatchedRange(const v1::WatchRequest& request) {
  if (request.key().empty()) return ToRange(request.range());

  // No key lies between these two, so the range has just the one.
  const std::string next_key = request.key() + '\0';
  return KeyRange::Of(/*prefix=*/{}, request.key(), next_key);
}

absl::StatusOr<Duration> ToProgressInterval(const v1::WatchRequest& request) {
  if (!request.has_progress_interval()) return kDefaultProgressInterval;

  COPPICE_ASSIGN_OR_RETURN(const Duration interval, ToDuration(request.progress_interval()));
  return std::clamp(interval, kShortestProgressInterval, kLongestProgressInterval);
}

WatchBookmark BookmarkAtRevision(const v1::WatchRequest& request) {
  WatchBookmark bookmark{.position = {.revision = request.from_revision()}};
  if (request.lineage() != 0) bookmark.lineage = request.lineage();
  return bookmark;
}

absl::StatusOr<WatchPlan> PlanWatch(Engine& engine, const v1::WatchRequest& request) {
  const bool has_two_starts = request.initial() && request.has_from_revision();
  const bool has_key_and_range = request.has_range() && !request.key().empty();
  if (has_two_starts || has_key_and_range) {
    return absl::InvalidArgumentError(
        "a watch has either initial or from_revision, and either a key or a range");
  }
  if (engine.database().dispatcher().watchers() >= kMaxWatchers) {
    return absl::ResourceExhaustedError(
        fmt::format("{} watches are open, which is the limit", kMaxWatchers));
  }

  WatchPlan plan{.options = {.keyspace = std::string(KeyspaceName(request.keyspace())),
                             .with_contents = request.initial()}};
  COPPICE_RETURN_IF_ERROR(CheckName(plan.options.keyspace));
  COPPICE_ASSIGN_OR_RETURN(plan.options.range, ToWatchedRange(request));
  COPPICE_ASSIGN_OR_RETURN(plan.progress_interval, ToProgressInterval(request));

  if (!request.resume_token().empty()) {
    COPPICE_ASSIGN_OR_RETURN(plan.bookmark, FromResumeToken(request.resume_token()));
  } else if (request.has_from_revision()) {
    plan.bookmark = BookmarkAtRevision(request);
  }
  return plan;
}

// An operation whose result is the present revision.
struct FindPresentRevision {
  absl::Status Decide(Draft& draft) {
    revision = draft.revision();
    if (required_keyspace.empty()) return absl::OkStatus();
    return draft.Readable(required_keyspace).status();
  }
  Revision Finish() const { return revision; }

  // Unless this is empty, the operation fails if there is no such keyspace.
  std::string_view required_keyspace;

  Revision revision = 0;
};

absl::StatusOr<WatchStart> ChooseWatchStart(const WatchPlan& plan, Revision now, Engine& engine) {
  WatchPosition present{.revision = now};
  // An empty key says that the contents are to be sent, and that none has been yet.
  if (plan.options.with_contents) present.last_key_given = "";
  if (!plan.bookmark) return WatchStart{.position = present};

  const auto& [position, lineage] = *plan.bookmark;
  const bool is_of_other_data = lineage && *lineage != LineageOf(position, engine);
  if (is_of_other_data) return WatchStart{.position = present, .with_reset = true};
  if (position.revision > now) {
    return absl::OutOfRangeError(
        fmt::format("revision {} has not come yet: the server is at {}", position.revision, now));
  }

  // A watch that gets the contents can start again from them, and needs none of the changes that
  // the feed has lost. Any other fails at its first read.
  const bool is_too_old = position.revision < engine.database().dispatcher().feed().oldest();
  if (is_too_old && plan.options.with_contents) {
    return WatchStart{.position = present, .with_reset = true};
  }
  return WatchStart{.position = position};
}

void StartWatch(Engine& engine, WatchPlan plan, Revision now, Exchange& exchange) {
  absl::StatusOr<WatchStart> start = ChooseWatchStart(plan, now, engine);
  if (!start.ok()) {
    exchange.Fail(start.status());
    return;
  }

  auto pages = std::make_unique<WatchPages>(engine, std::move(plan.options), *std::move(start),
                                            plan.progress_interval, exchange.waker());
  exchange.Stream([pages = std::move(pages)](Arena& arena) { return pages->Next(arena); });
}

void HandleWatch(Engine& engine, const v1::WatchRequest& request, Exchange& exchange) {
  absl::StatusOr<WatchPlan> plan = PlanWatch(engine, request);
  if (!plan.ok()) {
    exchange.Fail(plan.status());
    return;
  }

  // A watch that resumes does not need its keyspace to exist. It hears of a drop as a reset.
  FindPresentRevision find_revision;
  if (request.resume_token().empty()) {
    find_revision.required_keyspace = KeyspaceName(request.keyspace());
  }

  auto on_found = [&engine, &exchange,
                   plan = *std::move(plan)](const absl::StatusOr<Revision>& now) mutable {
    if (now.ok()) {
      StartWatch(engine, std::move(plan), *now, exchange);
    } else {
      exchange.Fail(now.status());
    }
  };
  engine.database().Submit(find_revision, std::move(on_found));
}

}  // namespace

void AddWatchService(Routes& routes, const AfterRecovery<Engine>& engine) {
  ServiceRoutes watch(routes, "coppice.v1.Watch", engine);
  watch.Add("Watch", HandleWatch);
}

}  // namespace coppice::server
