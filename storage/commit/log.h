// The interface that makes batches durable. It is all that the write path knows of files, or of
// replicas. The combiner calls it.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/status.h>

#include "storage/commit/batch.h"

namespace coppice {

class Log {
 public:
  using Done = absl::AnyInvocable<void(absl::Status) &&>;

  // Waits until every `done` has returned.
  virtual ~Log() = default;

  // Starts to make `batch` durable, without blocking, and calls `done` once, from any thread. Until
  // then the caller keeps the batch valid and appends no other. After an error the batch is
  // discarded, and the next one starts at the same base revision.
  //
  // `done` may serve a round of the combiner, and so may itself append the next batch.
  virtual void Append(const Batch& batch, Done done) = 0;
};

}  // namespace coppice
