// The database as the configuration asks for it: in a directory, or in memory.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <stop_token>

#include "server/config/config.h"
#include "server/engine/long_calls.h"
#include "storage/database.h"
#include "storage/durable_database.h"

namespace coppice::server {

class Engine {
 public:
  // Recovers or restores, which can take long. CANCELLED after a stop request.
  static absl::StatusOr<std::unique_ptr<Engine>> Open(const Config& config, std::stop_token stop);

  const Config& config() const { return config_; }
  Duration uptime() const {
    return std::chrono::floor<Duration>(std::chrono::steady_clock::now() - started_);
  }

  Database& database() { return durable_ ? durable_->database() : *in_memory_; }
  LongCalls& long_calls() { return long_calls_; }
  // Null with --in-memory.
  DurableDatabase* durable() { return durable_.get(); }
  // Whether the disk can take writes.
  bool healthy() const {
    return !durable_ || (durable_->healthy() && !durable_->disk_space().is_full());
  }
  const Lineages& lineages() const { return durable_ ? durable_->lineages() : in_memory_lineages_; }

  // Starts the background work that is due. Call it several times a second.
  void Tick();
  // Before the calls under way are ended.
  void BeginStop();
  bool stopping() const { return stopping_.load(); }
  // After the last call.
  absl::Status Close();

 private:
  void ReportClockSteps();

  explicit Engine(const Config& config) : config_(config), scheduler_(config.threads) {}

  const Config config_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  Scheduler scheduler_;
  std::unique_ptr<Directory> directory_;
  std::unique_ptr<DurableDatabase> durable_;
  std::unique_ptr<Database> in_memory_;
  const Lineages in_memory_lineages_ = Lineages::Fresh();
  WallOffset reported_wall_offset_;
  std::atomic<bool> stopping_{false};
  bool watched_at_stop_ = false;
  LongCalls long_calls_{config_.threads, config_.query_memory};
};

// --check and --repair. They print their findings to standard output.
absl::Status CheckData(const Config& config);
absl::Status RepairData(const Config& config);

}  // namespace coppice::server
