#pragma once

#include <absl/status/statusor.h>

#include "storage/base/steady_clock.h"
#include "storage/commit/store.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/recovery_context.h"

namespace coppice {

struct LoadedImage {
  Revision revision = 0;  // 0 if salvaging found none.
  ClockReading clock;
};

// Loads a checkpoint or a backup into a new store. Frames are read in parallel, and relatives share
// their memory again.
absl::StatusOr<LoadedImage> LoadImage(const File& file, Store& store, RecoveryContext& context);

}  // namespace coppice
