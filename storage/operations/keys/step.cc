#include "storage/operations/keys/step.h"

#include <fmt/core.h>

#include <optional>
#include <string>

#include "storage/base/limits.h"
#include "storage/base/plain_integer.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// In all of this file, `entry` is the key's present entry, or null if the key is absent.

bool ExpectationHolds(const Expectation& expect, const Entry* entry) {
  switch (expect.kind) {
    case Expectation::Kind::kNone:
      return true;
    case Expectation::Kind::kAbsent:
      return entry == nullptr;
    case Expectation::Kind::kPresent:
      return entry != nullptr;
    case Expectation::Kind::kRevision:
      return expect.revision == (entry != nullptr ? entry->revision() : 0);
    case Expectation::Kind::kValue:
      return entry != nullptr && entry->value() == expect.value;
  }
  return false;
}

absl::StatusOr<Time> DeadlineOf(const Expiry& expiry, const Entry* entry, Time now) {
  switch (expiry.kind) {
    case Expiry::Kind::kNever:
      return kNever;
    case Expiry::Kind::kAfter:
      return DeadlineAfter(now, expiry.amount);
    case Expiry::Kind::kAt:
      COPPICE_RETURN_IF_ERROR(CheckDeadline(Time(expiry.amount)));
      return Time(expiry.amount);
    case Expiry::Kind::kKeep:
      return entry != nullptr ? entry->expires_at() : kNever;
  }
  return kNever;
}

absl::StatusOr<int64_t> AddToCounter(const Entry* entry, int64_t delta) {
  if (entry == nullptr) return delta;

  const std::optional<int64_t> number = ParsePlainInteger(entry->value());
  if (!number) {
    return absl::FailedPreconditionError(fmt::format(
        "the value of {} is not a signed 64-bit decimal integer", QuoteKey(entry->key())));
  }

  int64_t sum = 0;
  const bool overflows = __builtin_add_overflow(*number, delta, &sum);
  if (overflows) {
    return absl::OutOfRangeError(fmt::format("adding {} to {}, which is {}, overflows 64 bits",
                                             delta, QuoteKey(entry->key()), *number));
  }
  return sum;
}

absl::Status RunPushStep(const Step& step, Draft& draft, Outcome& outcome) {
  COPPICE_ASSIGN_OR_RETURN(const Pushed pushed, PushJob(*step.job, draft));
  outcome.number = static_cast<int64_t>(pushed.id);
  outcome.found = pushed.duplicate;
  return absl::OkStatus();
}

absl::Status RunAckStep(const Step& step, Draft& draft, Outcome& outcome) {
  COPPICE_ASSIGN_OR_RETURN(const Job* job, FindLeased(step.value, draft));
  outcome.condition_failed = job == nullptr;
  if (job != nullptr) RemoveJob(*job, draft);
  return absl::OkStatus();
}

absl::Status RunKeyStep(const Step& step, Keyspace& keyspace, Draft& draft, Outcome& outcome) {
  COPPICE_RETURN_IF_ERROR(CheckKey(step.key.bytes));
  COPPICE_RETURN_IF_ERROR(CheckValue(step.value));
  if (step.writes()) COPPICE_RETURN_IF_ERROR(CheckWritable(keyspace));

  const Entry* entry = step.reads() ? draft.Find(keyspace, step.key) : nullptr;
  COPPICE_ASSIGN_OR_RETURN(const Time deadline, DeadlineOf(step.expiry, entry, draft.now()));
  outcome.found = entry != nullptr;
  outcome.condition_failed = !ExpectationHolds(step.expect, entry);
  if (outcome.condition_failed) return absl::OkStatus();

  switch (step.kind) {
    case Step::Kind::kGet:
      outcome.entry = EntryRef::Share(entry);
      break;
    case Step::Kind::kPut:
      return draft.Put(keyspace, step.key, step.value, deadline);
    case Step::Kind::kDelete:
      if (entry != nullptr) draft.Remove(keyspace, step.key, *entry, KeyEffect::Kind::kDelete);
      break;
    case Step::Kind::kIncrement: {
      COPPICE_ASSIGN_OR_RETURN(outcome.number, AddToCounter(entry, step.delta));
      const Time expires_at = entry != nullptr ? entry->expires_at() : deadline;
      return draft.Put(keyspace, step.key, std::to_string(outcome.number), expires_at);
    }
    case Step::Kind::kExpire:
      if (entry != nullptr) return draft.Put(keyspace, step.key, entry->value(), deadline);
      break;
    case Step::Kind::kCheck:
    case Step::Kind::kPush:
    case Step::Kind::kAck:
      break;
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status RunStep(const Step& step, Keyspace& keyspace, Draft& draft, Outcome& outcome) {
  outcome.kind = step.kind;
  if (!step.malformed.ok()) return step.malformed;
  if (step.has_key()) return RunKeyStep(step, keyspace, draft, outcome);
  if (step.kind == Step::Kind::kPush) return RunPushStep(step, draft, outcome);
  return RunAckStep(step, draft, outcome);
}

}  // namespace coppice
