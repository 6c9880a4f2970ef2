// Decides which keys a query has to read, from its WHERE clause and the keyspace's indexes.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage/query/plan/key_plan.h"
#include "storage/query/sql/syntax.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

// Returns nothing if reading every entry is as good as any plan. A plan points into `contents`.
std::optional<KeyPlan> PlanKeys(const Query& query, const Contents& contents);

// Appends a line for each index that is on a field of the query, but is not built yet.
void ExplainUnbuiltIndexes(const Query& query, const Contents& contents,
                           std::vector<std::string>& lines);

}  // namespace coppice::query
