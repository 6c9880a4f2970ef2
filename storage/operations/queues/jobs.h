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

struct PushJobs {
  struct Result {
    Revision revision = 0;
    std::vector<Pushed> jobs;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view queue;
  std::vector<NewJob> jobs;  // Each for `queue`.

  Result result;
};

struct LeaseChanges {
  Revision revision = 0;
  std::vector<uint32_t> lost;  // The indexes of the leases that had ended.
  Time ends_at;                // Of those that were extended.
};

struct AckJobs {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  std::vector<std::string_view> leases;

  LeaseChanges result;
};

// Hands jobs back, and spends no attempt.
struct ReleaseJobs {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  std::vector<std::string_view> leases;

  LeaseChanges result;
};

struct ExtendLeases {
  absl::Status Decide(Draft& draft);
  LeaseChanges Finish() { return std::move(result); }

  std::vector<std::string_view> leases;
  Duration duration{};

  LeaseChanges result;
};

struct NackJob {
  struct Result {
    Revision revision = 0;
    JobRef job;  // Afterwards. Null if the lease had ended.
    Time ready_at;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view lease;
  std::optional<Duration> delay;  // Without one, it backs off.
  std::string_view reason;

  Result result;
};

struct CancelJob {
  absl::Status Decide(Draft& draft);
  JobCount Finish() const { return result; }

  JobId id = 0;
  // If set, a job is found only in a queue that has one of these names.
  std::optional<std::vector<std::string>> within;

  JobCount result;
};

struct PeekJobs {
  struct Result {
    Revision revision = 0;
    std::vector<JobRef> jobs;
    size_t total = 0;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view queue;
  JobState state = JobState::kReady;
  size_t limit = 0;

  Result result;
};

}  // namespace coppice
