// Runs a query on a view, on the work-stealing tree.
#pragma once

#include <absl/status/status.h>

#include <string>
#include <vector>

#include "storage/query/execute/rows.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

// Calls the sink on the caller's thread. Rows in key order are found a window at a time, as the
// sink takes them; all others are gathered first.
absl::Status Execute(const Query& query, const View& view, const Work& work, RowSink sink);

// What Execute would do, a step a line.
std::vector<std::string> Explain(const Query& query, const View& view, unsigned workers);

}  // namespace coppice::query
