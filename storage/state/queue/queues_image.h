// The queues at one revision, for a checkpoint or a backup, and how they are captured while they go
// on changing.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/state/queue/job_table.h"

namespace coppice {

class Backlog;
struct Queue;
class Queues;

// Any thread may read an image. Its pointers to a Backlog or a BacklogAlias serve only to tell them
// apart, and must not be followed: most of those objects may have been freed since.
struct QueuesImage {
  struct Name {
    std::string text;
    const Backlog* backlog = nullptr;  // The same for all names of one queue.
    bool paused = false;
  };

  std::deque<Name> names;
  JobTable jobs;
  // The backlog that each alias refers to. A job whose alias is not among these was dropped.
  std::vector<std::pair<const BacklogAlias*, const Backlog*>> aliases;
  JobId last_id = 0;
};

// Adds the names to an image, in steps. It walks them in order. A queue that is about to be merged,
// moved, dropped, paused or resumed before the walk has reached it is added at once.
//
// Only the combiner may use it, unless a method says otherwise.
class QueuesCapture {
 public:
  // Use Queues::StartCapture, which also arranges for the notifications below.
  QueuesCapture(Queues& queues, QueuesImage without_names)
      : queues_(queues), image_(std::move(without_names)) {}

  // Handles one more name. Returns false if none was left.
  bool Advance();
  // Once Advance has returned false, any one thread may take the image.
  QueuesImage TakeImage() { return std::move(image_); }

  // Queues calls this before it applies a QueueEffect to the queue.
  void BeforeQueueEffect(const Queue& queue);
  // Queues calls this for a queue that is created after the capture began.
  void LeaveOut(const Queue& created) { queues_to_skip_.insert(&created); }

 private:
  void AddName(std::string_view name, const Queue& queue);

  Queues& queues_;
  QueuesImage image_;
  std::string last_name_;  // The walk has passed every name up to and including this one.
  bool done_ = false;
  // The queues that were added early, or that are too new to be added.
  absl::flat_hash_set<const Queue*> queues_to_skip_;
};

}  // namespace coppice
