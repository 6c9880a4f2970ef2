// Operations on whole queues. None takes time for the number of jobs.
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
#include "storage/state/queue/census.h"

namespace coppice {

struct MergeQueues {
  struct Result {
    Revision revision = 0;
    bool already_merged = false;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() const { return result; }

  std::string_view queue;
  std::string_view other;

  Result result;
};

struct MoveJobs {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  std::string_view source;
  std::string_view target;
  std::optional<JobId> id;  // Without one, all.

  JobCount result;
};

struct DropQueue {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  std::string_view queue;

  JobCount result;
};

struct PauseQueue {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view queue;
  bool paused = true;

  Revision revision = 0;
};

struct DescribeQueues {
  using Item = QueueFigures;
  struct Result {
    Revision revision = 0;
    std::deque<Item> queues;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { started = census != nullptr; }
  Result Finish();

  std::optional<std::string_view> queue;  // Without one, every name in order.

  std::shared_ptr<Census> census;
  bool started = false;  // The census is of a revision that is durable.
  Result result;
};

// Settles a bounded number of jobs that are due, and frees some that were dropped. Every operation
// would do the first for itself: this is for the workers that wait.
struct SweepQueues {
  absl::Status Decide(Draft& draft);
  // True if it left some for another sweep.
  bool Finish() const { return more; }

  bool more = false;
};

}  // namespace coppice
