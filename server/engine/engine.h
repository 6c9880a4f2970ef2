// What the front ends serve: the database as the configuration asks for it, in a directory or in
// memory, and the threads for its long calls.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <stop_token>

#include "server/config/config.h"
#include "server/engine/background_indexing.h"
#include "server/engine/long_calls.h"
#include "storage/database.h"
#include "storage/durable_database.h"
#include "storage/query/columns/column_cache.h"

namespace coppice::server {

// One thread calls Tick, and in the end BeginStop and Close. Any thread may call the rest.
class Engine {
 public:
  // Recovers the data, or restores it from a backup, which can take long. A request to `stop` makes
  // it fail with CANCELLED.
  static absl::StatusOr<std::unique_ptr<Engine>> Open(const Config& config, std::stop_token stop);

  ~Engine() { indexing_.Stop(); }

  const Config& config() const { return config_; }
  Duration uptime() const {
    return std::chrono::floor<Duration>(std::chrono::steady_clock::now() - started_);
  }

  Database& database() { return durable_ ? durable_->database() : *in_memory_; }
  LongCalls& long_calls() { return long_calls_; }
  const query::ColumnCache& column_cache() const { return column_cache_; }
  // Null with --in-memory.
  DurableDatabase* durable() { return durable_.get(); }
  const Lineages& lineages() const { return durable_ ? durable_->lineages() : in_memory_lineages_; }

  // False while the disk is full, and after it has failed.
  bool healthy() const {
    if (!durable_) return true;
    return durable_->healthy() && !durable_->disk_space().is_full();
  }

  // Starts the background work that is due. Call it several times a second.
  void Tick();

  // The first step of a stop. Call it before the front ends end the calls that are under way.
  void BeginStop();
  bool stopping() const { return stopping_.load(); }
  // The last step of a stop, for when the front ends have no calls left. It closes the log.
  absl::Status Close();

 private:
  explicit Engine(const Config& config) : config_(config), scheduler_(config.threads) {}

  // The two ways to make the database. `backup` is null unless there is one to restore.
  absl::Status OpenInMemory(File* backup, const RecoveryOptions& recovery);
  absl::Status OpenInDirectory(File* backup, const RecoveryOptions& recovery);

  // Logs a warning if the system's clock has jumped since the last call.
  void ReportClockSteps();
  // Ticks the column cache, and starts a long call to catch it up if that is due.
  void TendColumnCache();

  const Config config_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  Scheduler scheduler_;

  query::ColumnCache column_cache_{
      {.max_bytes = config_.column_cache.value_or(config_.max_memory / 4),
       .max_data_bytes = config_.max_memory}};
  std::atomic<bool> is_catching_up_columns_{false};
  std::stop_source stop_catching_up_columns_;

  // Either `directory_` and `durable_` are set, or `in_memory_` is.
  std::unique_ptr<Directory> directory_;
  std::unique_ptr<DurableDatabase> durable_;
  std::unique_ptr<Database> in_memory_;
  const Lineages in_memory_lineages_ = Lineages::Fresh();

  WallOffset reported_wall_offset_;
  std::atomic<bool> stopping_{false};
  bool had_watchers_at_stop_ = false;
  BackgroundIndexing indexing_;

  // It is the last member, so that its threads end before the database does.
  LongCalls long_calls_{config_.threads, config_.query_memory, &column_cache_};
};

}  // namespace coppice::server
