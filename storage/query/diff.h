#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include "storage/query/work.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

// Either is null where the key is absent.
using ChangeSink = absl::FunctionRef<absl::Status(const Entry* before, const Entry* after)>;

// Gives the keys whose values or expiry times differ, in order. Between close relatives it takes
// time for what differs, and otherwise for the keys of the range.
absl::Status Diff(const View& before, const View& after, const KeyRange& range, const Work& work,
                  ChangeSink sink);

}  // namespace coppice::query
