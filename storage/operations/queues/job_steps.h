// The changes that one job can go through. One that fails has written nothing.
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

struct NewJob {
  std::string_view queue;
  std::string_view payload;
  int64_t priority = 0;
  Duration delay{};
  uint32_t max_attempts = kDefaultMaxAttempts;
  std::string_view dedupe_key;
};

struct Pushed {
  JobId id = 0;
  bool duplicate = false;
};

// Makes it if there is none.
absl::StatusOr<Queue*> OpenQueue(std::string_view name, Draft& draft);

absl::StatusOr<Pushed> PushJob(const NewJob& job, Draft& draft);

// Null if the lease has ended.
absl::StatusOr<const Job*> FindLeased(std::string_view token, Draft& draft);

// Ends a lease in failure: the job waits until `ready_at` or, after its last attempt, is dead.
const Job& FailAttempt(const Job& job, std::string_view reason, Time ready_at, Draft& draft);

// Ends a lease as if it had never begun: the job is ready, and the attempt is not spent.
void ReleaseJob(const Job& job, Draft& draft);

// Brings a queue up to the clock: delayed jobs that are due become ready, and leases that have run
// out end. This one commits, as upkeep. False if the round's work budget ran out first.
[[nodiscard]] bool SettleQueue(Queue& queue, Draft& draft);
[[nodiscard]] bool SettleAllQueues(Draft& draft);

}  // namespace coppice
