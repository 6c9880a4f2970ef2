// Operations on any number of a queue's jobs. A few are changed atomically. Many are changed in
// steps, each with a revision of its own, so that other commands go on.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "storage/commit/command.h"
#include "storage/operations/queues/jobs.h"

namespace coppice {

inline constexpr size_t kMaxJobsInOneStep = 1000;

// Where such an operation has got to.
struct BulkProgress {
  // Set by the first step. Jobs that are pushed or die later are left alone, so that it ends.
  std::optional<Time> started_at;
  JobId last_id = 0;

  JobId next_id = 1;
  JobCount result;
};

// Makes dead jobs ready, with all their attempts anew.
struct RetryJobs {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { durable = decided; }
  JobCount Finish() const { return durable.result; }

  std::string_view queue;
  std::optional<JobId> id;  // Without one, every dead job.

  BulkProgress decided;
  BulkProgress durable;
};

// Removes the jobs in one state.
struct PurgeJobs {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { durable = decided; }
  JobCount Finish() const { return durable.result; }

  std::string_view queue;
  JobState state = JobState::kDead;
  Duration older_than{};  // Since a dead job died, or since any other was pushed.

  BulkProgress decided;
  BulkProgress durable;
};

}  // namespace coppice
