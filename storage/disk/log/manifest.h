// Which files make up a data directory. Without this, a lost last segment would look like a log
// that simply ends.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "storage/base/lineages.h"
#include "storage/base/steady_clock.h"
#include "storage/base/types.h"
#include "storage/disk/files/directory.h"

namespace coppice {

inline constexpr const char* kManifestName = "manifest";
// A file has this ending until it is whole and synced.
inline constexpr const char* kTemporarySuffix = ".tmp";

// An empty file that is there while a restore is unfinished.
inline constexpr const char* kRestoreMarkerName = "restore.tmp";

std::string SegmentName(uint64_t number);
std::string CheckpointName(Revision revision);

struct Manifest {
  // Nothing if the file is not valid.
  static absl::StatusOr<std::optional<Manifest>> Read(Directory& directory);
  // Replaces the file atomically and durably.
  absl::Status Write(Directory& directory) const;

  Revision checkpoint = 0;  // 0: there is none.
  uint64_t first_segment = 1;
  uint64_t last_segment = 1;
  Revision synced_revision = 0;  // The log is known to reach this far.
  ClockReading clock;
  Lineages lineages;
};

// Our files in a directory, going by their names. Any others are left alone.
struct Listing {
  static absl::StatusOr<Listing> Of(const Directory& directory);

  bool has_manifest = false;
  bool has_restore_marker = false;
  std::set<uint64_t> segments;
  std::set<Revision> checkpoints;
  std::vector<std::string> temporaries;
};

// Removes the checkpoints and earlier segments that the manifest has no use for.
absl::Status RemoveObsoleteFiles(Directory& directory, const Manifest& manifest);

// The manifest of a running server, which the log and the checkpoints both change. Each version
// that it writes has a new reading of the clock.
class SharedManifest {
 public:
  // `manifest` has a lineage that the file lacks so far.
  SharedManifest(Directory& directory, Manifest manifest, std::function<ClockReading()> read_clock)
      : directory_(directory), read_clock_(std::move(read_clock)), manifest_(std::move(manifest)) {}

  Manifest Get() const {
    const std::lock_guard lock(mutex_);
    return manifest_;
  }

  // After DATA_LOSS, either version may be the one on disk, and every later update fails too.
  absl::Status Update(absl::FunctionRef<void(Manifest&)> change);

  // Writes it, unless an update has done so.
  absl::Status EnsureWritten() {
    return written_.load() ? absl::OkStatus() : Update([](Manifest&) {});
  }

 private:
  Directory& directory_;
  const std::function<ClockReading()> read_clock_;
  std::atomic<bool> written_{false};
  std::mutex update_mutex_;  // Held through the writing, which Get must not wait for.
  absl::Status failure_;
  mutable std::mutex mutex_;
  Manifest manifest_;
};

}  // namespace coppice
