// Groups the keys of a view that are connected through equal field values. The workers read the
// entries in parallel, and join them in a concurrent union-find.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include <cstddef>
#include <string_view>
#include <vector>

#include "storage/query/work.h"
#include "storage/state/json/path.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

struct ComponentsQuery {
  // Two entries are connected if they have the same value, other than null, in any of these fields.
  // It need not be the same field in both.
  std::vector<JsonPath> links;
  KeyRange range;
  // Components with fewer keys are left out.
  size_t min_size = 1;
};

// Takes one key of a component that has `size` keys. `place` is its index there, from 0. An error
// ends the search.
using KeySink = absl::FunctionRef<absl::Status(std::string_view key, size_t place, size_t size)>;

// Calls the sink on the caller's thread, for one component after another. The largest comes first,
// equal sizes go by their least keys, and the keys of each component are in order.
absl::Status FindComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink);

}  // namespace coppice::query
