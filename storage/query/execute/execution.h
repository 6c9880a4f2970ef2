// Runs a parsed query on a view, in parallel on the work-stealing tree.
#pragma once

#include <absl/status/status.h>

#include <string>
#include <vector>

#include "storage/query/execute/output.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

// Gives each row of the result to the sink, on the caller's thread. A result in key order is found
// a window of keys at a time, as the sink takes it. Any other result is gathered first.
// Whether it uses the cached columns of `work` makes no difference to the result.
absl::Status Execute(const Query& query, const View& view, const Work& work, RowSink sink);

// Describes what Execute would do, with a line for each step.
std::vector<std::string> Explain(const Query& query, const View& view, unsigned workers,
                                 const ColumnCache* cache = nullptr);

}  // namespace coppice::query
