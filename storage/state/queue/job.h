// A job of a queue, and the token by which a worker proves that it holds the job's lease.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/queue/backlog_alias.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

// A job's state as clients see it. A push makes a job ready or delayed, and from there:
//
//   kDelayed -> kReady             when it is due
//   kReady   -> kLeased            when a worker leases it
//   kLeased  -> kReady, kDelayed   when its lease ends without an ack, and it may be tried again
//   kLeased  -> kDead              when its last attempt fails
//   kDead    -> kReady             when a client retries it
enum class JobState : uint8_t { kReady, kDelayed, kLeased, kDead };
inline constexpr size_t kJobStateCount = 4;

// The facts about a job that are fixed when it is pushed.
struct JobTerms {
  JobId id = 0;
  int64_t priority = 0;  // The lowest is leased first.
  uint32_t max_attempts = 0;
  Time pushed_at;
};

// The facts about a job that change as it is worked on.
struct JobProgress {
  // The stored form of JobState. A waiting job is ready if it is due, and otherwise delayed, so
  // time passing needs no write. These numbers are on disk.
  enum class Stage : uint8_t { kWaiting = 0, kLeased = 1, kDead = 2 };

  Stage stage = Stage::kWaiting;
  // Whether it holds its de-duplication key. It gives the key up for good when it dies.
  bool holds_key = false;
  // Whether its lease is shared, which means that the worker runs other jobs beside it.
  bool shared = false;
  // Whether a shared lease of it has run out, so that it may be what killed the worker.
  bool suspect = false;
  uint32_t attempts = 0;
  // When a waiting job is ready, when a leased job's lease ends, or when a dead job died.
  Time due;
  // A random number for each lease, so that no token is valid twice. It is 0 between leases.
  uint64_t nonce = 0;
};

// One version of a job. It is immutable, apart from the last two fields, so any thread may read it.
// A change makes a new version.
struct Job : RefCounted<Job> {
  // Joins a de-duplication key to the queue name that it was pushed under, since it is unique only
  // for that name. Returns "" if `key` is empty.
  static std::string ScopedKey(std::string_view queue, std::string_view key);

  JobId id() const { return terms.id; }
  std::string_view payload() const { return body->value(); }
  // The de-duplication key without its queue name, or "" if the job has none.
  std::string_view dedupe_key() const;
  // Why the last attempt failed, or "" if no reason is recorded.
  std::string_view reason() const { return failure ? failure->value() : std::string_view(); }
  bool on_last_attempt() const { return progress.attempts >= terms.max_attempts; }

  // Returns a copy to be the next version. The caller may change it until anybody else sees it.
  Ref<Job> Next() const {
    return Ref<Job>::Adopt(new Job{.terms = terms,
                                   .progress = progress,
                                   .body = body,
                                   .failure = failure,
                                   .backlog_alias = backlog_alias});
  }
  void SetReason(std::string_view reason) {
    failure = reason.empty() ? EntryRef() : Entry::Make(/*key=*/{}, reason, /*revision=*/0);
  }

  JobTerms terms;
  JobProgress progress;
  // The bytes are kept in entries, so that versions share them. The body's key is the scoped
  // de-duplication key, its value is the payload, and its revision is the job's id.
  EntryRef body;
  EntryRef failure;                 // Its value is the reason. Null if there is none.
  Ref<BacklogAlias> backlog_alias;  // Leads to the job's backlog.

  // These say where the job's Backlog keeps it. Only the combiner may touch them.
  mutable JobState state = JobState::kReady;
  mutable std::optional<uint8_t> lane;  // A ready job's lane of the MergeArray, until it is popped.
};
using JobRef = Ref<const Job>;

// What a worker shows to prove that it holds a lease.
struct LeaseToken {
  static LeaseToken Of(const Job& job) { return {.id = job.id(), .nonce = job.progress.nonce}; }
  // Draws a nonce from the system's source of secrets, so that one lease tells nothing about
  // another. It is never 0, which is the nonce of a job between leases.
  static uint64_t NewNonce();

  // These convert from and to the text that clients see.
  static absl::StatusOr<LeaseToken> Parse(std::string_view text);
  std::string ToString() const;

  JobId id = 0;
  uint64_t nonce = 0;
};

}  // namespace coppice
