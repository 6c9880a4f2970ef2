#include "server/engine/engine.h"

#include <spdlog/spdlog.h>

#include <utility>

#include "server/engine/clock.h"
#include "server/engine/storage_reports.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::server {
namespace {

Database::Options DatabaseOptionsOf(const Config& config, query::ColumnCache& column_cache) {
  return {.clock = [&clock = DatabaseClock()] { return clock.Now(); },
          .max_memory = config.max_memory,
          .watch_history = config.watch_history,
          .on_low_memory = [&column_cache] { column_cache.GiveWay(); }};
}

}  // namespace

absl::StatusOr<std::unique_ptr<Engine>> Engine::Open(const Config& config, std::stop_token stop) {
  std::unique_ptr<Engine> engine(new Engine(config));
  const RecoveryOptions recovery{.scheduler = engine->scheduler_,
                                 .report = LogStorageReport,
                                 .stop = std::move(stop),
                                 .watch_history = config.watch_history};

  std::unique_ptr<File> backup;
  if (!config.restore.empty()) {
    COPPICE_ASSIGN_OR_RETURN(backup, OpenForReading(config.restore));
    spdlog::info("restoring from {}", config.restore);
  }

  if (config.in_memory) {
    COPPICE_RETURN_IF_ERROR(engine->OpenInMemory(backup.get(), recovery));
  } else {
    COPPICE_RETURN_IF_ERROR(engine->OpenInDirectory(backup.get(), recovery));
  }

  // Until the garbage of the recovery is freed, it counts as data.
  epoch::Drain();
  engine->reported_wall_offset_ = DatabaseClock().wall_offset();
  const size_t data_bytes = engine->database().data_bytes();
  if (data_bytes > config.max_memory) {
    spdlog::warn("the data takes {} bytes, more than --max-memory; it cannot grow until some goes",
                 data_bytes);
  }
  engine->indexing_.StartIfDue(engine->database(), engine->long_calls_);
  engine->TendColumnCache();
  return engine;
}

absl::Status Engine::OpenInMemory(File* backup, const RecoveryOptions& recovery) {
  const Database::Options options = DatabaseOptionsOf(config_, column_cache_);
  Recovered start{.store = std::make_unique<Store>(scheduler_)};
  if (backup != nullptr) {
    COPPICE_ASSIGN_OR_RETURN(start, ReadBackup(*backup, recovery));
  }

  DatabaseClock().Resume(start.clock);
  in_memory_ = std::make_unique<Database>(std::move(start.store), start.revision, options);
  return absl::OkStatus();
}

absl::Status Engine::OpenInDirectory(File* backup, const RecoveryOptions& recovery) {
  const DurableDatabase::Options options{.database = DatabaseOptionsOf(config_, column_cache_),
                                         .log = {.sync_always = config_.sync == "always"},
                                         .checkpoint_after_bytes = config_.checkpoint_after,
                                         .steady_clock = &DatabaseClock()};
  COPPICE_ASSIGN_OR_RETURN(directory_, LockDirectory(config_.data_dir, /*create=*/true));
  if (backup != nullptr) {
    COPPICE_RETURN_IF_ERROR(RestoreDirectory(*backup, *directory_, recovery));
  }

  COPPICE_ASSIGN_OR_RETURN(durable_, DurableDatabase::Open(*directory_, recovery, options));
  if (!options.log.sync_always) {
    spdlog::warn(
        "--sync interval: a power cut or a crash of the system can lose the writes of "
        "the last second, though they were acknowledged");
  }
  return absl::OkStatus();
}

void Engine::Tick() {
  ReportClockSteps();
  database().SweepIfDue();
  indexing_.StartIfDue(database(), long_calls_);
  if (durable_) durable_->Tick();
  TendColumnCache();
}

void Engine::TendColumnCache() {
  const bool is_due = column_cache_.Tick({.now = database().now(),
                                          .revision = database().revision(),
                                          .data_bytes = database().data_bytes()});
  if (!is_due || stopping() || is_catching_up_columns_.exchange(true)) return;

  const auto catch_up = [this](const query::Work& work) {
    const auto open_view = [this](const std::string& keyspace) -> absl::StatusOr<View> {
      COPPICE_ASSIGN_OR_RETURN(auto views, database().Run(OpenViews{{keyspace}}));
      return std::move(views.front());
    };
    column_cache_.CatchUp(open_view, work);
    is_catching_up_columns_.store(false);
  };
  // If no thread is free, a later tick tries again.
  const absl::Status started = long_calls_.Start(stop_catching_up_columns_.get_token(), catch_up);
  if (!started.ok()) is_catching_up_columns_.store(false);
}

void Engine::ReportClockSteps() {
  const WallOffset offset = DatabaseClock().MeasureWallOffset();
  const std::chrono::duration<double> step = offset.ahead - reported_wall_offset_.ahead;
  reported_wall_offset_ = offset;
  if (step == step.zero()) return;

  spdlog::warn(
      "the system's clock has jumped by {:+.1f} s; expiry, delays and leases keep their lengths",
      step.count());
}

void Engine::BeginStop() {
  had_watchers_at_stop_ = database().dispatcher().watchers() > 0;
  stopping_.store(true);
  indexing_.Stop();
  stop_catching_up_columns_.request_stop();
}

absl::Status Engine::Close() {
  long_calls_.Join();
  database().Quiesce();
  if (!durable_) return absl::OkStatus();

  // The log is closed before any checkpoint, since whoever stops the server may not wait for one.
  COPPICE_RETURN_IF_ERROR(durable_->Close());
  // A checkpoint would replace the log, in which watchers that come back find what they missed.
  if (!had_watchers_at_stop_) durable_->ShortenNextStart();
  return absl::OkStatus();
}

}  // namespace coppice::server
