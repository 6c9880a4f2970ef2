// Writes and loads the queues' part of an image: kQueueNames frames, and then kJobs frames.
//
// In the file, each queue has a number. Queues that were merged are one queue with several names,
// so their names have the same number.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/status.h>

#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "storage/disk/checkpoint/image_format.h"
#include "storage/disk/checkpoint/image_frames.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/state/queue/queues.h"

namespace coppice {

// For one thread at a time.
class QueueFrameWriter {
 public:
  explicit QueueFrameWriter(QueuesImage image) : image_(std::move(image)) {}

  JobId last_id() const { return image_.last_id; }

  // Appends the next frame's payload, and returns its kind. Returns nothing when all is written.
  std::optional<ImageFrame> AppendNextPayload(std::string& frame);

 private:
  // These two append rows until the frame is full, or none are left.
  void AppendNames(std::string& frame);
  void AppendJobs(std::string& frame);

  // A job knows only its backlog alias, so every alias must have its queue's number before jobs are
  // written. This does a bounded part of that work.
  void NumberSomeAliases();
  // A queue is known by its backlog. It gets the next number when it is first asked for.
  size_t NumberOf(const Backlog* backlog);

  QueuesImage image_;  // Its names and aliases are removed as they are dealt with.
  bool has_begun_ = false;
  absl::flat_hash_map<const Backlog*, size_t> number_of_backlog_;
  absl::flat_hash_map<const BacklogAlias*, size_t> number_of_alias_;
  JobId next_id_ = 0;  // All jobs with lower ids are dealt with.
};

// Loads the outline's queues and jobs into `queues`, which must be empty.
absl::Status LoadQueues(const ImageOutline& outline, const FrameReader& reader, Queues& queues,
                        RecoveryContext& context);

}  // namespace coppice
