// Operations on jobs. Each has one revision for all that it changes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/draft.h"
#include "storage/operations/queues/job_steps.h"

namespace coppice {

// How many jobs an operation found to work on.
struct JobCount {
  Revision revision = 0;
  size_t jobs = 0;
};

// Adds jobs to a queue, which is made if there is none. If one of them is refused, none is added.
struct PushJobs {
  struct Result {
    Revision revision = 0;
    std::vector<Pushed> jobs;  // In the order of the arguments.
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view queue;
  std::vector<NewJob> jobs;  // Each must name `queue` as its queue.

  // Working state.
  Result result;
};

// The result of an operation on several leases. One that has ended does not stop the others.
struct LeaseChanges {
  Revision revision = 0;
  std::vector<uint32_t> lost;  // The indexes of the leases that had ended.
  Time ends_at;                // Set by ExtendLeases: when the extended leases end.
};

// Removes leased jobs, because their work is done.
struct AckJobs {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  // Arguments.
  std::vector<std::string_view> leases;  // Their tokens.

  // Working state.
  LeaseChanges result;
};

// Hands leased jobs back. They are ready again, and have spent no attempt.
struct ReleaseJobs {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  // Arguments.
  std::vector<std::string_view> leases;  // Their tokens.

  // Working state.
  LeaseChanges result;
};

// Makes leases end `duration` from now.
struct ExtendLeases {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  // Arguments.
  std::vector<std::string_view> leases;  // Their tokens.
  Duration duration{};

  // Working state.
  LeaseChanges result;
};

// Ends a lease in failure. The job is tried again later or, after its last attempt, is dead.
struct NackJob {
  struct Result {
    Revision revision = 0;
    JobRef job;  // The job as it is afterwards, or null if the lease had ended.
    Time ready_at;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view lease;  // Its token.
  // How long the job waits. Without a delay, the wait doubles with each attempt.
  std::optional<Duration> delay;
  std::string_view reason;  // Kept with the job, if there is room for it.

  // Working state.
  Result result;
};

// Removes one job, whatever state it is in. The count is 1 if the job was found, and 0 if not.
struct CancelJob {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  // Arguments.
  JobId id = 0;
  // If set, a job is found only in a queue that has one of these names.
  std::optional<std::vector<std::string>> within;

  // Working state.
  JobCount result;
};

// Returns the first `limit` jobs of a queue that are in `state`, without leasing them.
struct PeekJobs {
  struct Result {
    Revision revision = 0;
    std::vector<JobRef> jobs;
    size_t total = 0;  // How many jobs are in that state.
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view queue;
  JobState state = JobState::kReady;
  size_t limit = 0;

  // Working state.
  Result result;
};

}  // namespace coppice
