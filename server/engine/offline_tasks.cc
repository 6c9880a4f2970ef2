#include "server/engine/offline_tasks.h"

#include <fmt/core.h>

#include <string>

#include "scheduler/scheduler.h"
#include "server/engine/storage_reports.h"
#include "storage/base/status_macros.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/recovery.h"

namespace coppice::server {

absl::Status CheckData(const Config& config) {
  Scheduler scheduler(config.threads);
  const RecoveryOptions options{.scheduler = scheduler, .report = LogStorageReport};
  COPPICE_ASSIGN_OR_RETURN(const auto directory, LockDirectory(config.data_dir, /*create=*/false));
  COPPICE_ASSIGN_OR_RETURN(const Recovered found, ReadDirectory(*directory, options));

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
  const RecoveryOptions options{.scheduler = scheduler, .report = LogStorageReport};
  COPPICE_ASSIGN_OR_RETURN(const auto directory, LockDirectory(config.data_dir, /*create=*/false));
  COPPICE_ASSIGN_OR_RETURN(const Repair repair, RepairDirectory(*directory, options));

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
