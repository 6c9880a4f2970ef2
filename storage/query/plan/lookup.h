// The leaves of a KeyPlan: a condition on one column, turned into ranges of ranks in the key order
// or in an index.
#pragma once

#include <optional>

#include "storage/query/plan/key_plan.h"
#include "storage/query/sql/syntax.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

// Returns a lookup if the condition tests `_key` or an indexed field against literals, in a way
// that ranges can express. Otherwise it returns nothing.
std::optional<KeyPlan> PlanLookup(const Expression& condition, const Query& query,
                                  const Contents& contents);

enum class Connective { kAnd, kOr };

// Makes `lookup` into the lookup for "lookup AND other" or for "lookup OR other". The two must read
// the same tree.
void MergeLookups(KeyPlan& lookup, Connective connective, const KeyPlan& other);

}  // namespace coppice::query
