// Reads the log at a start, a check or a repair, and tells a torn write from damage.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <set>

#include "storage/commit/store.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/disk/log/manifest.h"

namespace coppice {

// Where the log ends, with all that is needed to go on writing in its last segment.
struct LogEnd {
  Revision revision = 0;
  Time time;                 // The latest time at which one of its batches was decided.
  uint64_t total_bytes = 0;  // The size of all its segments, without the torn bytes.

  // The rest describe the last segment.
  uint64_t salt = 0;
  uint32_t format = kFormatVersion;
  uint64_t offset = 0;      // Where the next frame belongs.
  uint64_t torn_bytes = 0;  // What follows `offset`, left by a write that a crash cut short.
};

// Applies the manifest's segments to a store that is at `revision`, by the write path's own code.
// `present` says which segments exist. It changes no file.
//
// Bytes that do not verify are a torn write only if they are in the last segment, and neither the
// manifest nor any later frame says that they were synced. Anything else is damage.
absl::StatusOr<LogEnd> ReplayLog(Directory& directory, const Manifest& manifest,
                                 const std::set<uint64_t>& present, Store& store, Revision revision,
                                 RecoveryContext& context);

}  // namespace coppice
