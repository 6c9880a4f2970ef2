// Reads an image's file back into a store, at a start or for a restore.
#pragma once

#include <absl/status/statusor.h>

#include "storage/base/steady_clock.h"
#include "storage/commit/store.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/recovery_context.h"

namespace coppice {

struct LoadedImage {
  Revision revision = 0;  // It is 0 if salvaging found neither the first frame nor the last.
  ClockReading clock;
};

// Loads a checkpoint or a backup into a new store. Frames are read in parallel, and keyspaces that
// shared entries when the image was taken share their memory again.
absl::StatusOr<LoadedImage> LoadImage(const File& file, Store& store, RecoveryContext& context);

}  // namespace coppice
