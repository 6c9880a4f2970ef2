// From the files of a data directory to a store, and the ways to fill, check or mend a directory.
// docs/durability.md has the cases as a table. Nobody else may use the directory during these
// calls.
#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "storage/commit/store.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/reporter.h"
#include "storage/disk/log/manifest.h"
#include "storage/disk/log/replay.h"

namespace coppice {

struct RecoveryOptions {
  Scheduler& scheduler;
  Reporter report = [](Severity, const std::string&) {};
  std::stop_token stop;
  // How much of the log's end the change feed keeps, for watchers that come back.
  size_t watch_history = 0;
};

// A store that was read from files, and what was learned about those files. The store's secondary
// indexes are unbuilt; see index_rebuilder.h.
struct Recovered {
  std::unique_ptr<Store> store;
  Revision revision = 0;
  ClockReading clock;  // Its time is the latest that any of the files records.
  Manifest manifest;
  uint64_t checkpoint_bytes = 0;
  LogEnd log;
};

// Whether a server has ever got as far as serving from the directory.
absl::StatusOr<bool> HoldsData(Directory& directory);

// Makes a directory that holds no data an empty database.
absl::Status InitializeDirectory(Directory& directory);

// Reads and verifies everything, and changes nothing. DATA_LOSS names the file, the offset and the
// way out.
absl::StatusOr<Recovered> ReadDirectory(Directory& directory, const RecoveryOptions& options);

// Reads and verifies a backup. Of the result, only the store, the revision and the clock are set.
absl::StatusOr<Recovered> ReadBackup(const File& backup, const RecoveryOptions& options);

// Fills a directory that holds no data. Nothing is written until the whole backup is verified.
absl::Status RestoreDirectory(const File& backup, Directory& directory,
                              const RecoveryOptions& options);

struct Repair {
  std::vector<std::string> losses;  // If empty, nothing was damaged or changed.
  std::string originals;            // The folder that keeps the files as they were.
};

// Keeps every record that verifies, those after the damage too, and writes the result as a new
// checkpoint.
absl::StatusOr<Repair> RepairDirectory(Directory& directory, const RecoveryOptions& options);

}  // namespace coppice
