// Reads an image's file frame by frame: first which frames it has, and then the payload of each.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/base/types.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/files/recovery_context.h"

namespace coppice {

// The frames of an image, sorted by what they hold. When salvaging, any of them may be missing.
struct ImageOutline {
  struct KeyspaceFrames {
    std::optional<Frame> header;
    std::vector<Frame> entries;
    std::vector<Frame> changes;
  };

  // Reads only the frames' headers, and reports damage to those.
  static absl::StatusOr<ImageOutline> Read(FrameReader& reader, RecoveryContext& context);

  std::optional<Revision> revision;
  std::optional<Frame> start;
  std::map<uint64_t, KeyspaceFrames> keyspaces;  // By the keyspace's number.
  std::vector<Frame> queue_names;
  std::vector<Frame> jobs;
  JobId last_job_id = 0;
};

// Reads and decompresses payloads. Give each thread a copy.
class ImagePayloadReader {
 public:
  explicit ImagePayloadReader(FrameReader reader) : reader_(std::move(reader)) {}

  const std::string& path() const { return reader_.path(); }

  // Returns nothing if the payload is damaged. The bytes are valid until the next call.
  absl::StatusOr<std::optional<std::string_view>> Read(const Frame& frame);

 private:
  std::optional<std::string_view> Decompress(std::string_view compressed);

  FrameReader reader_;
  std::string decompressed_;
};

}  // namespace coppice
