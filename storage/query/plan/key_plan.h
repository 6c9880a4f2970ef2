// Finds, from the key order and the indexes, a set of keys that has every row a condition can hold
// for. The condition is still tested on each, so an index never changes an answer.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

struct KeyPlan {
  enum class Kind { kLookup, kIntersection, kUnion, kDifference };

  // Nothing if reading every entry is as good. It points into both arguments.
  static std::optional<KeyPlan> For(const Query& query, const Contents& contents);

  absl::StatusOr<TwoThreeTree> Keys(const Work& work) const;
  // A line for each step.
  void Explain(const std::string& indent, std::vector<std::string>& lines) const;

  Kind kind = Kind::kLookup;
  size_t most_keys = 0;
  bool exact = false;          // The condition holds for each of its keys.
  std::vector<KeyPlan> parts;  // A difference is the first without the others.

  // Of a lookup.
  const TwoThreeTree* tree = nullptr;
  const IndexDefinition* index = nullptr;  // Null for the key order.
  std::vector<RankRange> ranks;            // In order, and apart.
  std::string condition;
};

}  // namespace coppice::query
