#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include <string_view>

#include "storage/disk/log/batch_codec.h"
#include "storage/state/queue/queues.h"

namespace coppice {

// Told of a record that does not fit what came before it. If it returns OK, replay goes on.
using OnMisfit = absl::FunctionRef<absl::Status(std::string_view fault, std::string_view loss)>;

// Applies the batch's changes to jobs and queues, from the revision after `known` on.
absl::Status ReplayQueueChanges(LoggedBatch& batch, Revision known, Queues& queues,
                                OnMisfit on_misfit);

}  // namespace coppice
