// Groups keys that are connected through equal values, in parallel on the union-find.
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
  // A value that is not null connects the entries that have it in any of these.
  std::vector<JsonPath> links;
  KeyRange range;
  size_t least_size = 1;
};

// Takes the keys of one component after another: the largest first, and each in key order.
using KeySink = absl::FunctionRef<absl::Status(std::string_view key, size_t place, size_t size)>;

absl::Status FindComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink);

}  // namespace coppice::query
