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

// Any thread may read it. The addresses of backlogs and homes only tell them apart: most may have
// been freed since.
struct QueuesImage {
  struct Name {
    std::string text;
    const Backlog* backlog = nullptr;  // The same for the names of one queue.
    bool paused = false;
  };

  std::deque<Name> names;
  JobTable jobs;
  // A job whose home is not among these was dropped.
  std::vector<std::pair<const JobHome*, const Backlog*>> homes;
  JobId last_id = 0;
};

// Adds the names to an image, in steps. It walks them in order. A queue that is about to be merged,
// moved, dropped, paused or resumed before the walk has reached it is added at once. For the
// combiner.
class QueuesCapture {
 public:
  // See Queues::StartCapture.
  QueuesCapture(Queues& queues, QueuesImage without_names)
      : queues_(queues), image_(std::move(without_names)) {}

  // Passes one more name. False if none was left.
  bool Advance();
  // Once Advance has returned false. Any one thread may call it.
  QueuesImage TakeImage() { return std::move(image_); }

  // For Queues.
  void BeforeQueueEffect(const Queue& queue);
  void LeaveOut(const Queue& made) { out_of_turn_.insert(&made); }

 private:
  void AddName(std::string_view name, const Queue& queue);

  Queues& queues_;
  QueuesImage image_;
  std::string reached_;  // The walk has passed every name up to this.
  bool done_ = false;
  absl::flat_hash_set<const Queue*> out_of_turn_;
};

}  // namespace coppice
