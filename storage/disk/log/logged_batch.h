// A batch as recovery reads it from a frame of the log. EncodeBatch writes that frame's payload.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "storage/commit/batch.h"

namespace coppice {

// Its keyspaces and queues are still only names, which point into the payload that was decoded.
struct LoggedBatch {
  struct KeyChange {
    std::string_view keyspace;
    KeyEffect effect;  // Its own `keyspace` is null.
  };

  struct JobChange {
    enum class Kind : uint8_t { kCreateQueue, kPush, kUpdate, kMove, kRemove };

    Kind kind;
    Revision revision;
    std::string_view queue;  // The queue that is created, or that the job is pushed or moved to.
    JobId id = 0;
    // For a push, the whole job. For an update, only its progress and reason are set. Otherwise
    // null.
    Ref<Job> job;
  };

  // Replaces all that it holds. `base` is the revision before the batch. Returns false if the
  // payload is malformed.
  [[nodiscard]] bool Decode(std::string_view payload, Revision base);

  std::vector<KeyChange> keys;
  std::vector<JobChange> jobs;
  std::optional<KeyspaceEffect> keyspace_effect;
  std::optional<QueueEffect> queue_effect;
  Revision revision = 0;  // The batch's last revision.
  Time time;              // When it was decided. Formats 1 and 2 do not say.
};

}  // namespace coppice
