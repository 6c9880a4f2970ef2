#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/queue/job_home.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

enum class JobState : uint8_t { kReady, kDelayed, kLeased, kDead };

// What a push fixes.
struct JobTerms {
  JobId id = 0;
  int64_t priority = 0;
  uint32_t max_attempts = 0;
  Time pushed_at;
};

// What changes as a job is worked on.
struct JobProgress {
  // A waiting job is ready or delayed, as the clock has it. These numbers are on disk.
  enum class Stage : uint8_t { kWaiting = 0, kLeased = 1, kDead = 2 };

  Stage stage = Stage::kWaiting;
  bool holds_key = false;  // Its de-duplication key, which it gives up for good when it dies.
  bool shared = false;     // Its lease: the worker runs other jobs beside it.
  bool suspect = false;    // A shared lease of it ran out, so it may be what killed the worker.
  uint32_t attempts = 0;
  Time due;            // When it is ready, when its lease ends, or when it died.
  uint64_t nonce = 0;  // Random for each lease, so that no token is valid twice.
};

// One version of a job. Any thread may read it, and a change makes a new one.
struct Job : RefCounted<Job> {
  // A de-duplication key belongs to the name that it was pushed under. Empty if `key` is.
  static std::string ScopedKey(std::string_view queue, std::string_view key);

  JobId id() const { return terms.id; }
  std::string_view payload() const { return body->value(); }
  std::string_view dedupe_key() const;
  std::string_view reason() const { return failure ? failure->value() : std::string_view(); }
  bool on_last_attempt() const { return progress.attempts >= terms.max_attempts; }

  // A copy to change, before anybody else sees it.
  Ref<Job> Next() const {
    return Ref<Job>::Adopt(new Job{{}, terms, progress, body, failure, home});
  }
  void SetReason(std::string_view reason) {
    failure = reason.empty() ? EntryRef() : Entry::Make({}, reason, 0);
  }

  JobTerms terms;
  JobProgress progress;
  EntryRef body;     // The scoped key, the payload and, as its revision, the id.
  EntryRef failure;  // Its value is why the last attempt failed. May be null.
  Ref<JobHome> home;

  // Where its Backlog keeps it. Only the combiner may touch these.
  mutable JobState state = JobState::kReady;
  mutable std::optional<uint8_t> lane;  // Of a ready job, until it is popped.
};
using JobRef = Ref<const Job>;

// Proof of a lease.
struct LeaseToken {
  static LeaseToken Of(const Job& job) { return {job.id(), job.progress.nonce}; }
  // From the system's source of secrets, so that one lease tells nothing about another. Never 0,
  // which a job has between leases.
  static uint64_t NewNonce();
  static absl::StatusOr<LeaseToken> Parse(std::string_view text);
  std::string ToString() const;

  JobId id = 0;
  uint64_t nonce = 0;
};

}  // namespace coppice
