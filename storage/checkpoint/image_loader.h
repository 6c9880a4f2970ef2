#pragma once

#include <absl/status/statusor.h>

#include "storage/commit/store.h"
#include "storage/files/directory.h"
#include "storage/files/recovery_context.h"

namespace coppice {

// Loads a checkpoint or a backup into a new store, and returns its revision: 0 if salvaging found
// none. Frames are read in parallel, and relatives share their memory again.
absl::StatusOr<Revision> LoadImage(const File& file, Store& store, RecoveryContext& context);

}  // namespace coppice
