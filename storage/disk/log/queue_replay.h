// The queues' part of replaying the log: applies a logged batch's changes to jobs and queues.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include <string_view>

#include "storage/disk/log/logged_batch.h"
#include "storage/state/queue/queues.h"

namespace coppice {

// Called for a record that contradicts those before it, such as the ack of an unknown job. The
// arguments are those of RecoveryContext::ReportDamage. If it returns OK, the replay goes on.
using OnInconsistency =
    absl::FunctionRef<absl::Status(std::string_view fault, std::string_view loss)>;

// Skips the changes up to the revision `applied`, which `queues` has already. It moves the jobs out
// of `batch`.
absl::Status ReplayQueueChanges(LoggedBatch& batch, Revision applied, Queues& queues,
                                OnInconsistency on_inconsistency);

}  // namespace coppice
