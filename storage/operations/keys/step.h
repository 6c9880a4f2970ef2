// What each operation on a single key or job means. Transactions and pipelines are lists of these
// steps.
#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <string_view>

#include "storage/base/types.h"
#include "storage/commit/draft.h"
#include "storage/operations/queues/job_steps.h"
#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

// A condition on a key, which must hold for its step to run.
struct Expectation {
  enum class Kind : uint8_t {
    kNone,
    kAbsent,
    kPresent,
    kRevision,  // The key was last written at `revision`. An absent key has revision 0.
    kValue,     // The key is present and holds `value`.
  };

  Kind kind = Kind::kNone;
  Revision revision = 0;
  std::string_view value;
};

// When a key that a step writes is to expire.
struct Expiry {
  enum class Kind : uint8_t {
    kNever,
    kAfter,  // `amount` after the step is decided.
    kAt,     // `amount` after the Unix epoch.
    kKeep,   // At the deadline that the key has, or never if the key is new.
  };

  static Expiry After(Duration lifetime) { return {.kind = Kind::kAfter, .amount = lifetime}; }
  static Expiry At(Time time) { return {.kind = Kind::kAt, .amount = time.time_since_epoch()}; }

  Kind kind = Kind::kNever;
  Duration amount{};
};

// One operation on a key or a job. The bytes that a step points to must stay valid until the
// operation that runs it completes.
struct Step {
  enum class Kind : uint8_t {
    kCheck,  // Only tests `expect`.
    kGet,
    kPut,  // Sets the key to `value`, with `expiry`.
    kDelete,
    kIncrement,  // Adds `delta`. An absent key counts as 0, and only then does `expiry` apply.
    kExpire,     // Gives the key `expiry`, if the key is present.
    kPush,       // Pushes `job`.
    kAck,        // Acks the lease whose token is `value`. If that has ended, the condition fails.
  };

  // False for a step on a job, which ignores `key`, `expiry` and `expect`.
  bool has_key() const { return kind != Kind::kPush && kind != Kind::kAck; }
  // Whether it may write its key.
  bool writes() const { return has_key() && kind != Kind::kCheck && kind != Kind::kGet; }
  // Whether it needs its key's present entry. Of the steps on a key, only a plain put does not.
  bool reads() const {
    const bool is_plain_put = kind == Kind::kPut && expect.kind == Expectation::Kind::kNone &&
                              expiry.kind != Expiry::Kind::kKeep;
    return has_key() && !is_plain_put;
  }

  Kind kind = Kind::kGet;
  HashedKey key;
  std::string_view value;
  int64_t delta = 0;
  Expiry expiry;
  Expectation expect;
  const NewJob* job = nullptr;
  // Set by a front end that could not translate the step, which then fails with this.
  absl::Status malformed;
};

// What came of one step.
struct Outcome {
  Step::Kind kind = Step::Kind::kGet;
  bool condition_failed = false;
  // Whether the key, or a push's de-duplication key, existed. A plain put does not look.
  bool found = false;
  Revision revision = 0;  // The revision of the write, or the server's if there was none.
  int64_t number = 0;     // An increment's result, or the id of a pushed job.
  EntryRef entry;         // A get's result, or null if the key is absent.
  absl::Status status;    // Set only by IndependentSteps, where a step can fail alone.
};

// Runs one step, without committing, and fills in all of `outcome` but its revision and status.
// After an error or a failed condition it has written nothing.
absl::Status RunStep(const Step& step, Keyspace& keyspace, Draft& draft, Outcome& outcome);

}  // namespace coppice
