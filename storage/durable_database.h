// A Database that lives in a directory: recovered from it, logged to it and checkpointed in it. It
// starts, connects and stops the parts in storage/disk. Any thread may use it.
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
    // No checkpoint is due before the log has reached this size.
    uint64_t checkpoint_after_bytes = 256 << 20;
    // The clock that `database.clock` reads, or null if that reads some other. Open makes it go on
    // from where the last run left it. It must outlive the database.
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

  // Starts a checkpoint if one is due, looks after the room on the disk, and notes in the manifest
  // if the system's clock has jumped. Call it several times a second.
  void Tick();

  // Ends the run cleanly by sealing the log. Call it after the last operation. Without it, the next
  // start is as after a crash, which loses nothing either.
  absl::Status Close();

  // Takes a checkpoint and waits for it, if the log is long enough for that to speed up the next
  // start. That start then has no history for watchers. Call it after Close.
  void ShortenNextStart();

 private:
  DurableDatabase(Directory& directory, Recovered recovered, Segment last, const Reporter& report,
                  const Options& options);

  ClockReading ReadClock() const;
  void SaveClockIfItJumped();

  const Options options_;
  const Reporter report_;
  const Lineages lineages_;
  SharedManifest manifest_;
  FileLog* log_;  // `database_` owns it.
  Database database_;
  DiskSpace disk_space_;
  Checkpointer checkpointer_;
};

}  // namespace coppice
