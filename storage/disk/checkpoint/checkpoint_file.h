// Writes an image into the data directory, so that a file with a checkpoint's name is always whole.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <stop_token>

#include "storage/disk/checkpoint/image.h"
#include "storage/disk/files/directory.h"

namespace coppice {

// Writes the image to a temporary file, syncs it, and durably renames it. Returns the file's size.
// After an error or a stop request, the temporary file is removed. It does not change the manifest.
absl::StatusOr<uint64_t> WriteCheckpoint(Image image, Directory& directory,
                                         const std::stop_token& stop);

}  // namespace coppice
