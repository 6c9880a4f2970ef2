// Operations that run a list of steps: all or nothing, or each on its own.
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

// Runs all steps at one revision, each seeing those before it. An error or a failed condition in
// any of them leaves nothing written.
struct Transaction {
  struct Result {
    Revision revision = 0;
    std::optional<size_t> failed_step;  // The index of the step whose condition failed.
    std::vector<Outcome> outcomes;      // One for each step, or none if a condition failed.
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  // Arguments.
  std::string_view keyspace;
  std::vector<Step> steps;
  // The transaction is refused if its gets return more bytes of values than this.
  size_t max_read_bytes = std::numeric_limits<size_t>::max();

  // Working state.
  Result result;
};

// Runs steps in order, each with a revision and a status of its own. A step that fails does not
// stop the others.
struct IndependentSteps {
  absl::Status Decide(Draft& draft);
  std::vector<Outcome> Finish() { return std::move(outcomes); }

  // Arguments.
  std::string_view keyspace;
  std::vector<Step> steps;

  // Working state.
  std::vector<Outcome> outcomes;
};

}  // namespace coppice
