// The queues' part of an image: kNames frames, and then kJobs frames.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/status.h>

#include <cstddef>
#include <optional>
#include <string>

#include "storage/disk/checkpoint/image.h"
#include "storage/disk/checkpoint/image_frames.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/state/queue/queues.h"

namespace coppice {

class QueueFrameWriter {
 public:
  explicit QueueFrameWriter(QueuesImage image) : image_(std::move(image)) {}

  JobId last_id() const { return image_.last_id; }

  // Appends the next frame's payload, and returns its kind. Nothing at the end.
  std::optional<ImageFrame> Fill(std::string& frame);

 private:
  void FillNames(std::string& frame);
  void NumberSomeHomes();
  size_t NumberOf(const Backlog* backlog);
  void FillJobs(std::string& frame);

  QueuesImage image_;
  bool begun_ = false;
  absl::flat_hash_map<const Backlog*, size_t> number_of_backlog_;
  absl::flat_hash_map<const JobHome*, size_t> number_of_home_;
  JobId next_id_ = 0;
};

absl::Status LoadQueues(const ImageOutline& outline, const FrameReader& reader, Queues& queues,
                        RecoveryContext& context);

}  // namespace coppice
