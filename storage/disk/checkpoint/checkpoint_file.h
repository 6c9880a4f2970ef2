#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <stop_token>

#include "storage/disk/checkpoint/image.h"
#include "storage/disk/files/directory.h"

namespace coppice {

// Writes the image durably under its checkpoint's name, and returns its size. After an error or a
// stop request, no part of it is left. It does not change the manifest.
absl::StatusOr<uint64_t> WriteCheckpoint(Image image, Directory& directory,
                                         const std::stop_token& stop);

}  // namespace coppice
