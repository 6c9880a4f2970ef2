// One file of the log. Each frame holds one batch; its mark is the revision before that batch, and
// its tag is how many of the file's bytes had been synced when it was written. An empty frame only
// states those two. From the tags, recovery tells damage to synced bytes from a torn write.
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
// The size of a new segment, which has its preamble and one empty frame.
inline constexpr size_t kEmptySegmentBytes = kPreambleBytes + kFrameHeaderBytes;

// What the label of a segment's frame means.
inline Revision BaseRevisionOf(const Frame& frame) { return frame.label.mark; }
inline uint64_t SyncedBytesOf(const Frame& frame) { return frame.label.tag; }

// The segment that is being written. For one thread at a time.
struct Segment {
  // Makes the file, and syncs it and its name. Its one empty frame says that it starts after the
  // revision `base`.
  static absl::StatusOr<Segment> Create(Directory& directory, uint64_t number, Revision base);

  // Seals the frame and writes it at the end. After an error, `end` is unchanged, but the file may
  // hold a part of the frame.
  absl::Status Append(std::string& frame);

  std::shared_ptr<File> file;
  uint64_t number = 0;
  uint64_t salt = 0;
  uint64_t end = 0;                  // The offset of the next frame.
  uint64_t synced_bytes = 0;         // How much of the file is known to be on disk.
  Revision revision = 0;             // The revision that the log has reached at `end`.
  uint32_t format = kFormatVersion;  // A segment of an older format takes no more batches.
};

}  // namespace coppice
