#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/status.h>

#include "storage/commit/batch.h"

namespace coppice {

// Makes batches durable. It is all that the write path knows of files, or of replicas.
class Log {
 public:
  using Done = absl::AnyInvocable<void(absl::Status) &&>;

  // Waits until every `done` has returned.
  virtual ~Log() = default;

  // Does not block. Calls `done` once, from any thread; the batch stays valid until then, and no
  // other is appended. After an error the batch is discarded, and the next starts at the same base.
  virtual void Append(const Batch& batch, Done done) = 0;
};

}  // namespace coppice
