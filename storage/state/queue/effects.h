// Decided changes to the queues, as a batch carries them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "storage/base/types.h"
#include "storage/state/queue/job.h"

namespace coppice {

// One version of a job replaces another; either may be null. With neither, `queue` is made.
//
// Unlike a key effect, it is applied as soon as it is decided, and undone if its transaction or
// the log fails. Only the combiner reads queues, and it answers nobody before the log does.
struct JobEffect {
  Revision revision = 0;
  JobRef before;
  JobRef after;
  // A name of the queue that the job comes into, or empty if it stays where it is. The bytes are
  // the queue's own.
  std::string_view queue;
};

// A change to whole queues, which all exist. A merge cannot be undone, so these are applied only
// when they are durable. Each has a revision to itself, and is the last effect of its batch.
struct QueueEffect {
  enum class Kind : uint8_t { kMerge, kMove, kDrop, kPause, kResume };

  bool has_other() const { return kind == Kind::kMerge || kind == Kind::kMove; }

  Kind kind;
  std::string queue;
  std::string other;  // A move's target.
};

}  // namespace coppice
