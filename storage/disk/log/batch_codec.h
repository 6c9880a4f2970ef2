// A batch's effects as the payload of a frame, and back.
#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/commit/batch.h"

namespace coppice {

void EncodeBatch(const Batch& batch, std::string& out);

// A batch that was read, whose keyspaces and queues are still names. They point into the payload.
struct LoggedBatch {
  struct Key {
    std::string_view keyspace;
    KeyEffect effect;
  };

  struct JobChange {
    enum class Kind : uint8_t { kCreateQueue, kPush, kUpdate, kMove, kRemove };

    Kind kind;
    Revision revision;
    std::string_view queue;
    JobId id = 0;
    Ref<Job> job;  // Of an update, only the progress and the reason count.
  };

  // False if the payload is malformed.
  [[nodiscard]] bool Decode(std::string_view payload, Revision base);

  std::vector<Key> keys;
  std::vector<JobChange> jobs;
  std::optional<KeyspaceEffect> keyspace_effect;
  std::optional<QueueEffect> queue_effect;
  Revision revision = 0;  // Its last.
  Time time;
};

}  // namespace coppice
