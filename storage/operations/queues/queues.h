// Operations on whole queues. None takes longer for a queue with more jobs.
#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "storage/commit/command.h"
#include "storage/operations/queues/jobs.h"
#include "storage/state/queue/figures_capture.h"

namespace coppice {

// Makes two queues one, which has the names and the jobs of both. A queue that does not exist is
// made first.
struct MergeQueues {
  struct Result {
    Revision revision = 0;
    bool already_merged = false;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() const { return result; }

  // Arguments.
  std::string_view queue;
  std::string_view other;

  // Working state.
  Result result;
};

// Moves jobs from one queue to another, and returns how many. A queue that does not exist is made
// first.
struct MoveJobs {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  // Arguments.
  std::string_view source;
  std::string_view target;
  std::optional<JobId> id;  // Without an id, every job of `source` is moved.

  // Working state.
  JobCount result;
};

// Removes a queue with all its names and jobs, and returns how many jobs it had.
struct DropQueue {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  // Arguments.
  std::string_view queue;

  // Working state.
  JobCount result;
};

// Pauses or resumes a queue. No job is leased from a paused one. Pausing makes the queue if there
// is none.
struct PauseQueue {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view queue;
  bool paused = true;  // False resumes the queue.

  // Working state.
  Revision revision = 0;
};

// Returns the figures of one queue, or of all at one revision. All queues are counted in steps.
struct DescribeQueues {
  using Item = QueueFigures;
  struct Result {
    Revision revision = 0;
    std::deque<Item> queues;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { capture_is_durable = capture != nullptr; }
  Result Finish();

  // Arguments.
  std::optional<std::string_view> queue;  // Without a name, every name is described, in order.

  // Working state.
  std::shared_ptr<FiguresCapture> capture;
  // Until the revision of the capture is durable, each Decide starts a new capture.
  bool capture_is_durable = false;
  Result result;
};

// Settles a bounded number of jobs that are due, and frees some that were dropped. An operation
// settles the queue that it uses by itself, so the settling here is for the workers that wait. It
// has no arguments.
struct SweepQueues {
  absl::Status Decide(Draft& draft);
  // True if it left some for another sweep.
  bool Finish() const { return has_work_left; }

  // Working state.
  bool has_work_left = false;
};

}  // namespace coppice
