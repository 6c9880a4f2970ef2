// Lists of steps: all or nothing, or each on its own.
#pragma once

#include <cstddef>
#include <limits>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/draft.h"
#include "storage/operations/keys/step.h"

namespace coppice {

// All steps at one revision, each seeing those before it. An error or a failed condition in any of
// them leaves nothing written.
struct Transaction {
  struct Result {
    Revision revision = 0;
    std::optional<size_t> failed_step;
    std::vector<Outcome> outcomes;  // One a step, or none if a condition failed.
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view keyspace;
  std::vector<Step> steps;
  // It is refused if its gets return more bytes of values than this.
  size_t max_read_bytes = std::numeric_limits<size_t>::max();

  Result result;
};

// Steps in order, each with a revision and a status of its own.
struct IndependentSteps {
  absl::Status Decide(Draft& draft);
  std::vector<Outcome> Finish() { return std::move(outcomes); }

  std::string_view keyspace;
  std::vector<Step> steps;

  std::vector<Outcome> outcomes;
};

}  // namespace coppice
