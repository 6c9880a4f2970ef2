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

// Where the log ends, in its last segment.
struct LogEnd {
  Revision revision = 0;
  Time time;  // Of the last batch.
  uint64_t salt = 0;
  uint32_t format = kFormatVersion;
  uint64_t offset = 0;
  uint64_t torn_bytes = 0;  // After `offset`: a write that a crash cut short.
  uint64_t total_bytes = 0;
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
