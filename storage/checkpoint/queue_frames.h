// The queues' part of an image: kNames frames, and then kJobs frames.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <optional>
#include <string>

#include "storage/checkpoint/image.h"
#include "storage/checkpoint/image_frames.h"
#include "storage/files/recovery_context.h"
#include "storage/queue/queues.h"

namespace coppice {

class QueueFrameWriter {
 public:
  explicit QueueFrameWriter(QueuesImage image) : image_(std::move(image)) {}

  JobId last_id() const { return image_.last_id; }

  // Appends the next frame's payload, and returns its kind. Nothing at the end.
  std::optional<ImageFrame> Fill(std::string& frame);

 private:
  QueuesImage image_;
  bool begun_ = false;
  size_t queue_ = 0;
  size_t name_ = 0;
  JobId next_id_ = 0;
};

absl::Status LoadQueues(const ImageOutline& outline, const FrameReader& reader, Queues& queues,
                        RecoveryContext& context);

}  // namespace coppice
