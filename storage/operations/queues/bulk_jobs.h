// Operations on any number of a queue's jobs. A few are changed atomically. Many are changed in
// steps, each with a revision of its own, so that other commands go on.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "storage/commit/command.h"
#include "storage/operations/queues/jobs.h"

namespace coppice {

// If no more than this many jobs are in the state, they are all changed in one step.
inline constexpr size_t kMaxJobsInOneStep = 1000;

// Where such an operation has got to. An operation keeps two: `decided` is what its latest Decide
// reached, and `durable` is what has reached the log. Each Decide starts from `durable`, so a step
// that was taken back is done again.
struct BulkProgress {
  // Set by the first step. Jobs that are pushed or die later are left alone, so that the operation
  // comes to an end.
  std::optional<Time> started_at;
  JobId last_id = 0;

  JobId next_id = 1;  // Where the walk through the jobs that are not dead goes on.
  JobCount result;
};

// Makes dead jobs ready, with all their attempts anew.
struct RetryJobs {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { durable = decided; }
  JobCount Finish() const { return durable.result; }

  // Arguments.
  std::string_view queue;
  std::optional<JobId> id;  // Without an id, every dead job of the queue is retried.

  // Working state.
  BulkProgress decided;
  BulkProgress durable;
};

// Removes the jobs of a queue that are in `state` and at least `older_than` old.
struct PurgeJobs {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { durable = decided; }
  JobCount Finish() const { return durable.result; }

  // Arguments.
  std::string_view queue;
  JobState state = JobState::kDead;
  Duration older_than{};  // Counted from when a dead job died, or from when any other was pushed.

  // Working state.
  BulkProgress decided;
  BulkProgress durable;
};

}  // namespace coppice
