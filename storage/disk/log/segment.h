// One file of the log. Each frame holds one batch; its mark is the revision before that batch, and
// its tag is how many of the file's bytes had been synced when it was written. A frame with no
// payload only states those two.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <string>

#include "storage/base/types.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/frames.h"

namespace coppice {

inline constexpr Magic kSegmentMagic = "CopLogSg";
inline constexpr size_t kEmptySegmentBytes = kPreambleBytes + kFrameHeaderBytes;

// The segment that is being written, and the revision at its end.
struct Segment {
  // Makes it durable, with its name. It has one empty frame, which says where it starts.
  static absl::StatusOr<Segment> Create(Directory& directory, uint64_t number, Revision base);

  // Seals the frame and writes it at the end. After an error, `end` is where it was.
  absl::Status Append(std::string& frame);

  std::shared_ptr<File> file;
  uint64_t number = 0;
  uint64_t salt = 0;
  uint64_t end = 0;
  uint64_t synced = 0;
  Revision revision = 0;
  uint32_t format = kFormatVersion;  // One of an older format takes no more batches.
};

}  // namespace coppice
