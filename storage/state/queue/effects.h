// Decided changes to the queues, as a batch carries them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/queue/job.h"

namespace coppice {

// One version of a job replaces another. `before` is null for a new job, and `after` for one that
// is removed. If both are null, the effect creates the queue called `queue`.
//
// Unlike a key effect, it is applied as soon as it is decided, and undone if its transaction or
// the log fails. That is safe because only the combiner reads queues, and it sends no reply
// before the log has the change.
struct JobEffect {
  Revision revision = 0;
  JobRef before;
  JobRef after;
  // A name of the queue that the job comes into, or empty if it stays where it is. The bytes
  // belong to that queue.
  std::string_view queue;
};

// A change to whole queues, which must all exist. A merge cannot be undone, so these effects are
// applied only when they are durable. Each has a revision to itself, and is the last effect of its
// batch.
struct QueueEffect {
  enum class Kind : uint8_t { kMerge, kMove, kDrop, kPause, kResume };

  bool has_other() const { return kind == Kind::kMerge || kind == Kind::kMove; }

  Kind kind;
  std::string queue;
  std::string other;  // The queue that is merged into `queue`, or the target of a move.
};

}  // namespace coppice
