#include "server/engine/engine.h"

#include <spdlog/spdlog.h>

#include <utility>

#include "server/engine/clock.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

void Report(Severity severity, const std::string& message) {
  const auto level = severity == Severity::kError     ? spdlog::level::err
                     : severity == Severity::kWarning ? spdlog::level::warn
                                                      : spdlog::level::info;
  spdlog::log(level, "{}", message);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Engine>> Engine::Open(const Config& config, std::stop_token stop) {
  std::unique_ptr<Engine> engine(new Engine(config));
  const RecoveryOptions recovery{engine->scheduler_, Report, std::move(stop), config.watch_history};
  const Database::Options options{.clock = [&clock = DatabaseClock()] { return clock.Now(); },
                                  .max_memory = config.max_memory,
                                  .watch_history = config.watch_history};
  std::unique_ptr<File> backup;
  if (!config.restore.empty()) {
    COPPICE_ASSIGN_OR_RETURN(backup, OpenForReading(config.restore));
    spdlog::info("restoring from {}", config.restore);
  }

  if (config.in_memory) {
    Recovered start{std::make_unique<Store>(engine->scheduler_)};
    if (backup) {
      COPPICE_ASSIGN_OR_RETURN(start, ReadBackup(*backup, recovery));
    }
    DatabaseClock().Resume(start.clock);
    engine->in_memory_ =
        std::make_unique<Database>(std::move(start.store), start.revision, options);
  } else {
    COPPICE_ASSIGN_OR_RETURN(engine->directory_, LockDirectory(config.data_dir, /*create=*/true));
    if (backup) COPPICE_RETURN_IF_ERROR(RestoreDirectory(*backup, *engine->directory_, recovery));
    const bool sync_always = config.sync == "always";
    COPPICE_ASSIGN_OR_RETURN(
        engine->durable_,
        DurableDatabase::Open(*engine->directory_, recovery,
                              {options, {sync_always}, config.checkpoint_after, &DatabaseClock()}));
    if (!sync_always) {
      spdlog::warn(
          "--sync interval: a power cut or a crash of the system can lose the writes of "
          "the last second, though they were acknowledged");
    }
  }

  epoch::Drain();
  engine->reported_wall_offset_ = DatabaseClock().wall_offset();
  if (const size_t bytes = engine->database().data_bytes(); bytes > config.max_memory) {
    spdlog::warn("the data takes {} bytes, more than --max-memory; it cannot grow until some goes",
                 bytes);
  }
  return engine;
}

void Engine::Tick() {
  ReportClockSteps();
  database().SweepIfDue();
  if (durable_) durable_->Tick();
}

void Engine::ReportClockSteps() {
  const WallOffset offset = DatabaseClock().MeasureWallOffset();
  const std::chrono::duration<double> step =
      offset.ahead - std::exchange(reported_wall_offset_, offset).ahead;
  if (step == step.zero()) return;
  spdlog::warn(
      "the system's clock has jumped by {:+.1f} s; expiry, delays and leases keep their lengths",
      step.count());
}

void Engine::BeginStop() {
  watched_at_stop_ = database().dispatcher().watchers() > 0;
  stopping_.store(true);
}

absl::Status Engine::Close() {
  long_calls_.Join();
  database().Quiesce();
  if (!durable_) return absl::OkStatus();
  // First, since whoever stops the server may not wait for a checkpoint.
  COPPICE_RETURN_IF_ERROR(durable_->Close());
  // Watchers that come back find what they have missed in the log.
  if (!watched_at_stop_) durable_->ShortenNextStart();
  return absl::OkStatus();
}

absl::Status CheckData(const Config& config) {
  Scheduler scheduler(config.threads);
  COPPICE_ASSIGN_OR_RETURN(const auto directory, LockDirectory(config.data_dir, /*create=*/false));
  COPPICE_ASSIGN_OR_RETURN(const Recovered found, ReadDirectory(*directory, {scheduler, Report}));
  fmt::print("{} is sound: revision {}, with {} keyspaces and snapshots.\n", config.data_dir,
             found.revision, found.store->size());
  if (found.log.torn_bytes > 0) {
    fmt::print(
        "Its log ends in {} bytes of a write that a crash cut short; a start removes them.\n",
        found.log.torn_bytes);
  }
  return absl::OkStatus();
}

absl::Status RepairData(const Config& config) {
  Scheduler scheduler(config.threads);
  COPPICE_ASSIGN_OR_RETURN(const auto directory, LockDirectory(config.data_dir, /*create=*/false));
  COPPICE_ASSIGN_OR_RETURN(const Repair repair, RepairDirectory(*directory, {scheduler, Report}));
  if (repair.losses.empty()) {
    fmt::print("{} is sound. Nothing was changed.\n", config.data_dir);
    return absl::OkStatus();
  }
  for (const std::string& loss : repair.losses) fmt::print("{}\n", loss);
  fmt::print(
      "{} is repaired. All else was kept, including later writes that may have built on "
      "those given up.\nThe original files are in {}.\n",
      config.data_dir, repair.originals);
  return absl::OkStatus();
}

}  // namespace coppice::server
