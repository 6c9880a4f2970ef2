// A plan for finding, from the key order and the indexes, a set of keys that includes every row
// that a condition can hold for. The condition is still tested on each of them, so an index never
// changes an answer. planner.h makes plans.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <string>
#include <vector>

#include "storage/query/work.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

// A tree whose leaves are lookups, and whose inner nodes are operations on sets of keys.
struct KeyPlan {
  enum class Kind {
    kLookup,        // The keys at `ranks` of `tree`.
    kIntersection,  // The keys that all of `parts` have.
    kUnion,         // The keys that any of `parts` has.
    kDifference,    // The keys of the first of `parts` that none of the others has.
  };

  bool is_key_order_lookup() const { return kind == Kind::kLookup && index == nullptr; }

  // Carries out the plan. It fails only for a stop request.
  absl::StatusOr<TwoThreeTree> FindKeys(const Work& work) const;

  // Appends a line for each node, with the parts indented under it.
  void Explain(const std::string& indent, std::vector<std::string>& lines) const;

  Kind kind = Kind::kLookup;
  // An upper bound on the number of keys. For a lookup it is the number itself.
  size_t max_keys = 0;
  // Whether the condition is known to hold for every one of the keys. Only such a plan may be
  // subtracted from another.
  bool exact = false;
  std::vector<KeyPlan> parts;

  // The remaining members are for a lookup.
  const TwoThreeTree* tree = nullptr;      // The key order, or the members of an index.
  const IndexDefinition* index = nullptr;  // Null for the key order.
  std::vector<RankRange> ranks;            // Ascending. None is empty, and no two touch.
  std::string condition;                   // Its text in the query, for Explain.
};

}  // namespace coppice::query
