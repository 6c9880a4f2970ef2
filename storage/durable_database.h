// A Database that lives in a directory: recovered from it, logged to it and checkpointed in it.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>

#include "storage/database.h"
#include "storage/disk/checkpoint/checkpointer.h"
#include "storage/disk/disk_space.h"
#include "storage/disk/log/file_log.h"
#include "storage/disk/recovery.h"

namespace coppice {

class DurableDatabase {
 public:
  struct Options {
    Database::Options database;
    LogOptions log;
    uint64_t checkpoint_after_bytes = 256 << 20;
    // If it is what `database.clock` reads, it goes on from the last run. It must outlive this.
    SteadyClock* steady_clock = nullptr;
  };

  // A directory without data becomes an empty database. The directory must outlive the result.
  static absl::StatusOr<std::unique_ptr<DurableDatabase>> Open(Directory& directory,
                                                               const RecoveryOptions& recovery,
                                                               const Options& options);

  ~DurableDatabase();

  Database& database() { return database_; }
  Checkpointer& checkpointer() { return checkpointer_; }
  const DiskSpace& disk_space() const { return disk_space_; }
  const Lineages& lineages() const { return lineages_; }
  Revision checkpoint_revision() const { return manifest_.Get().checkpoint; }
  const CoarseLatencies& sync_latencies() const { return log_->sync_latencies(); }
  // False once a sync has failed: no write is accepted until a restart.
  bool healthy() const { return log_->healthy(); }

  // Starts a checkpoint if one is due, and saves a step of the system's clock. Call it several
  // times a second.
  void Tick();

  // A clean end, after the last operation: it seals the log. Without it, the next start is as after
  // a crash, which loses nothing either.
  absl::Status Close();
  // After Close. It takes a checkpoint if that speeds the next start, which then has no history for
  // watchers.
  void ShortenNextStart();

 private:
  DurableDatabase(Directory& directory, Recovered recovered, Segment last, const Reporter& report,
                  const Options& options);

  ClockReading ReadClock() const;

  const Options options_;
  const Reporter report_;
  const Lineages lineages_;
  SharedManifest manifest_;
  FileLog* log_;  // The database owns it.
  Database database_;
  DiskSpace disk_space_;
  Checkpointer checkpointer_;
};

}  // namespace coppice
