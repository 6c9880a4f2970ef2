// Runs a query whose result is in key order, or in its reverse. It finds the rows a window of keys
// at a time, as the output takes them.
#pragma once

#include <absl/status/status.h>

#include "storage/query/execute/output.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

// `keys` must include those of all the rows that pass WHERE.
absl::Status StreamInKeyOrder(const Query& query, const View& view, const TwoThreeTree& keys,
                              const Work& work, Output& output);

}  // namespace coppice::query
