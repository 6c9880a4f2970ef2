// Compares two views, such as a keyspace and a fork of it, key by key.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include "storage/query/work.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/view.h"

namespace coppice::query {

// Takes a key's entry in each view, which is null where the key is absent or has expired. An error
// ends the comparison.
using ChangeSink = absl::FunctionRef<absl::Status(const Entry* before, const Entry* after)>;

// Calls the sink for each key of the range whose value or expiry time differs, in key order and on
// the caller's thread. If the views share most of their Ctrie, the time that it takes depends on
// how much differs. Otherwise it depends on the number of keys in the range.
absl::Status Diff(const View& before, const View& after, const KeyRange& range, const Work& work,
                  ChangeSink sink);

}  // namespace coppice::query
