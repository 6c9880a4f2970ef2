// The changes that one job can go through, from which the operations on queues are built. They are
// called from Decide. One that fails has written nothing, and only those that settle queues commit.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "storage/commit/draft.h"
#include "storage/state/queue/queues.h"

namespace coppice {

inline constexpr uint32_t kDefaultMaxAttempts = 20;

// A job to push.
struct NewJob {
  std::string_view queue;
  std::string_view payload;
  int64_t priority = 0;
  Duration delay{};  // How long after the push it becomes ready.
  uint32_t max_attempts = kDefaultMaxAttempts;
  // If this is not empty, the push adds nothing while a job that was pushed under the same queue
  // name and key exists and has not died.
  std::string_view dedupe_key;
};

// What came of a push.
struct Pushed {
  JobId id = 0;
  bool duplicate = false;  // No job was added, and `id` is the job that holds the key.
};

// Returns the queue called `name`, and makes it if there is none.
absl::StatusOr<Queue*> OpenQueue(std::string_view name, Draft& draft);

// Adds a job, and makes its queue if there is none.
absl::StatusOr<Pushed> PushJob(const NewJob& job, Draft& draft);

// Removes a job for good, whatever state it is in.
inline void RemoveJob(const Job& job, Draft& draft) { draft.ReplaceJob(&job, /*after=*/{}); }

// Returns the job that a lease's token is for, or null if that lease has ended. Fails if the token
// is malformed.
absl::StatusOr<const Job*> FindLeased(std::string_view token, Draft& draft);

// Ends a lease in failure: the job waits until `ready_at` or, after its last attempt, is dead.
// Returns the job's new version.
const Job& FailAttempt(const Job& job, std::string_view reason, Time ready_at, Draft& draft);

// Ends a lease as if it had never begun: the job is ready, and the attempt is not spent.
void ReleaseJob(const Job& job, Draft& draft);

// Brings a queue up to the clock: delayed jobs that are due become ready, and leases that have run
// out end. It commits that as upkeep, so call it before the operation writes anything of its own.
// Returns false if the round's work budget ran out first.
[[nodiscard]] bool SettleQueue(Queue& queue, Draft& draft);
// Does the same for every queue that has something due.
[[nodiscard]] bool SettleAllQueues(Draft& draft);

}  // namespace coppice
