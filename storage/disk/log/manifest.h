// The manifest, which says what files make up a data directory, and the names of those files.
// Without a manifest, a lost last segment would look like a log that simply ends.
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

// Segments are numbered from here, without gaps.
inline constexpr uint64_t kFirstSegmentNumber = 1;

std::string SegmentName(uint64_t number);
std::string CheckpointName(Revision revision);

// The fields are in the order of the table under "Manifest" in docs/formats.md.
struct Manifest {
  // Returns nothing if the file can be read but is not valid.
  static absl::StatusOr<std::optional<Manifest>> Read(Directory& directory);
  // Replaces the file atomically and durably.
  absl::Status Write(Directory& directory) const;

  Revision checkpoint = 0;  // The checkpoint's revision, or 0 if there is none.
  uint64_t first_segment = kFirstSegmentNumber;
  uint64_t last_segment = kFirstSegmentNumber;
  Revision synced_revision = 0;  // The log is known to reach this far.
  ClockReading clock;            // When the manifest was written.
  Lineages lineages;
};

// Our files in a directory, going by their names. Any others are left alone.
struct Listing {
  static absl::StatusOr<Listing> Of(const Directory& directory);

  bool has_manifest = false;
  bool has_restore_marker = false;
  std::set<uint64_t> segments;
  std::set<Revision> checkpoints;
  std::vector<std::string> temporaries;  // Unfinished files, and the restore marker.
};

// Removes the checkpoints and earlier segments that the manifest has no use for. It goes on after a
// file that it cannot remove, and returns the first error.
absl::Status RemoveObsoleteFiles(Directory& directory, const Manifest& manifest);

// The manifest of a running server, which the log and the checkpoints both change. Each version
// that it writes has a new reading of the clock. Any thread may call any method.
class SharedManifest {
 public:
  // `manifest` includes the lineage of this run of the server, which the file does not have yet.
  SharedManifest(Directory& directory, Manifest manifest, std::function<ClockReading()> read_clock)
      : directory_(directory), read_clock_(std::move(read_clock)), manifest_(std::move(manifest)) {}

  Manifest Get() const {
    const std::lock_guard lock(mutex_);
    return manifest_;
  }

  // Writes a changed copy, which Get returns only once it is durable.
  // After DATA_LOSS, either version may be the one on disk, and every later update fails too.
  absl::Status Update(absl::FunctionRef<void(Manifest&)> change);

  // An update that changes nothing but the reading of the clock.
  absl::Status Rewrite() {
    return Update([](Manifest&) {});
  }

  // Makes sure that the file has this run's lineage. It writes only if no update has succeeded yet.
  absl::Status EnsureWritten() {
    if (written_.load()) return absl::OkStatus();
    return Rewrite();
  }

 private:
  Directory& directory_;
  const std::function<ClockReading()> read_clock_;
  std::atomic<bool> written_{false};

  // Held through a whole update, and guards `failure_`. Get does not take it, so that it never
  // waits for the disk.
  std::mutex update_mutex_;
  absl::Status failure_;

  mutable std::mutex mutex_;  // Guards `manifest_`. Taken after `update_mutex_`.
  Manifest manifest_;
};

}  // namespace coppice
