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

struct Expectation {
  enum class Kind : uint8_t { kNone, kAbsent, kPresent, kRevision, kValue };

  Kind kind = Kind::kNone;
  Revision revision = 0;  // An absent key has revision 0.
  std::string_view value;
};

struct Expiry {
  enum class Kind : uint8_t { kNever, kAfter, kAt, kKeep };

  static Expiry After(Duration lifetime) { return {Kind::kAfter, lifetime}; }
  static Expiry At(Time time) { return {Kind::kAt, time.time_since_epoch()}; }

  Kind kind = Kind::kNever;
  Duration amount{};
};

// The bytes that a step points to must stay valid until its operation completes.
struct Step {
  enum class Kind : uint8_t {
    kCheck,  // Only tests `expect`.
    kGet,
    kPut,
    kDelete,
    kIncrement,  // `expiry` is for a key that it creates.
    kExpire,
    kPush,  // Of `job`.
    kAck,   // `value` is the lease. One that has ended is a failed condition.
  };

  // These three are about the key.
  bool has_key() const { return kind != Kind::kPush && kind != Kind::kAck; }
  bool writes() const { return has_key() && kind != Kind::kCheck && kind != Kind::kGet; }
  bool reads() const {
    return has_key() && (kind != Kind::kPut || expect.kind != Expectation::Kind::kNone ||
                         expiry.kind == Expiry::Kind::kKeep);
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

struct Outcome {
  Step::Kind kind = Step::Kind::kGet;
  bool condition_failed = false;
  bool found = false;     // Whether the key, or a push's de-duplication key, existed.
  Revision revision = 0;  // Of the write, or the server's if there was none.
  int64_t number = 0;     // An increment's result, or a push's id.
  EntryRef entry;         // A get's result.
  absl::Status status;    // Only an independent step fails alone.
};

// Runs one step, without committing. After an error or a failed condition it has written nothing.
absl::Status RunStep(const Step& step, Keyspace& keyspace, Draft& draft, Outcome& outcome);

}  // namespace coppice
