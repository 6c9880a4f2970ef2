// The first pass over an image's file: which frames it has, and what is in one.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/disk/checkpoint/image.h"
#include "storage/disk/files/frames.h"
#include "storage/disk/files/recovery_context.h"

namespace coppice {

struct ImageOutline {
  struct Section {
    std::optional<Frame> description;
    std::vector<Frame> entries;
    std::vector<Frame> changes;
  };

  // Reads only the frames' headers.
  static absl::StatusOr<ImageOutline> Read(FrameReader& reader, RecoveryContext& context);

  std::optional<Revision> revision;
  std::optional<Frame> start;
  std::map<uint64_t, Section> keyspaces;  // By number.
  std::vector<Frame> queue_names;
  std::vector<Frame> jobs;
  JobId last_job_id = 0;
};

// Reads and decompresses payloads. Give each thread a copy.
class ImagePayloads {
 public:
  explicit ImagePayloads(FrameReader reader) : reader_(std::move(reader)) {}

  // Nothing if it is damaged. Valid until the next call.
  absl::StatusOr<std::optional<std::string_view>> Read(const Frame& frame);

 private:
  FrameReader reader_;
  std::string plain_;
};

}  // namespace coppice
