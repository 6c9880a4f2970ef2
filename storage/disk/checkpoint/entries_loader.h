// Builds a keyspace's contents from its kEntries frames. The frames are read in parallel: each goes
// into one shared trie and into a small ordered tree of its own, and the trees are joined at the
// end.
#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <vector>

#include "storage/disk/checkpoint/image_frames.h"
#include "storage/disk/files/recovery_context.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// Bare keys get their entries from `base`, whose relative the result then is. The result has no
// secondary indexes. `keyspace_name` is only for reports of damage.
absl::StatusOr<Contents> LoadEntryFrames(const std::string& keyspace_name,
                                         const std::vector<Frame>& frames,
                                         const std::optional<Contents>& base,
                                         const ImagePayloadReader& payloads,
                                         RecoveryContext& context);

}  // namespace coppice
