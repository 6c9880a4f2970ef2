#include "storage/operations/transaction.h"

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include <span>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// Checks the number of steps, tells the draft what they will read and write, and makes a blank
// outcome for each. Returns the keyspace called `name`.
absl::StatusOr<Keyspace*> PrepareForSteps(std::string_view name, std::span<const Step> steps,
                                          Draft& draft, std::vector<Outcome>& outcomes) {
  COPPICE_RETURN_IF_ERROR(CheckOperationCount(steps.size()));
  COPPICE_ASSIGN_OR_RETURN(Keyspace * keyspace, draft.Readable(name));

  absl::InlinedVector<HashedKey, ctrie::kLookupGroup> reads;
  size_t writes = 0;
  for (const Step& step : steps) {
    if (step.reads()) reads.push_back(step.key);
    if (step.writes()) ++writes;
  }
  draft.ExpectReads(*keyspace, reads);
  draft.ExpectWrites(writes);

  outcomes.clear();
  outcomes.resize(steps.size());
  return keyspace;
}

}  // namespace

absl::Status Transaction::Decide(Draft& draft) {
  result = {.revision = draft.revision()};
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target,
                           PrepareForSteps(keyspace, steps, draft, result.outcomes));

  // Any return before the commit takes back what the earlier steps wrote.
  size_t read_bytes = 0;
  for (size_t i = 0; i < steps.size(); ++i) {
    Outcome& outcome = result.outcomes[i];
    const absl::Status status = RunStep(steps[i], *target, draft, outcome);
    if (!status.ok()) return AboutItem("step", i, steps.size(), status);
    if (outcome.condition_failed) {
      result.failed_step = i;
      result.outcomes.clear();
      return absl::OkStatus();
    }
    if (outcome.entry) read_bytes += outcome.entry->value().size();
  }
  if (read_bytes > max_read_bytes) {
    return absl::ResourceExhaustedError(
        fmt::format("the transaction reads {} bytes of values; the limit is {}, so read them with "
                    "a multi-get",
                    read_bytes, max_read_bytes));
  }

  result.revision = draft.Commit();
  for (Outcome& outcome : result.outcomes) outcome.revision = result.revision;
  return absl::OkStatus();
}

absl::Status IndependentSteps::Decide(Draft& draft) {
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target, PrepareForSteps(keyspace, steps, draft, outcomes));
  for (size_t i = 0; i < steps.size(); ++i) {
    outcomes[i].status = RunStep(steps[i], *target, draft, outcomes[i]);
    outcomes[i].revision = draft.Commit();
  }
  return absl::OkStatus();
}

}  // namespace coppice
