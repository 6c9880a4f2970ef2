// Applies the batches that recovery reads from the log to a store, by the write path's own code.
// Small batches are gathered into a large one first, so that their keys too are applied in
// parallel. It builds no secondary index. For one thread at a time.
#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string_view>

#include "storage/commit/batch.h"
#include "storage/commit/store.h"
#include "storage/disk/log/logged_batch.h"
#include "storage/disk/log/queue_replay.h"

namespace coppice {

class BatchApplier {
 public:
  // The store is at `revision`.
  BatchApplier(Store& store, Revision revision)
      : store_(store), gathered_(std::make_unique<Batch>(revision)) {}

  // The last revision that was added. The store has all of it only after a flush.
  Revision revision() const { return gathered_->revision(); }

  // Takes the effects out of `logged`. It skips those up to revision(), such as the ones that the
  // checkpoint has already.
  absl::Status Add(LoggedBatch& logged, OnInconsistency on_inconsistency);

  // Applies all that is gathered.
  void Flush() { FlushAndSkipTo(revision()); }
  // The same, and then goes on from `target` if that is later, leaving out the revisions between.
  void FlushAndSkipTo(Revision target);

 private:
  absl::Status GatherKeyEffects(LoggedBatch& logged, OnInconsistency on_inconsistency);
  absl::Status GatherKeyspaceEffect(const LoggedBatch& logged, OnInconsistency on_inconsistency);
  // An unknown keyspace is an inconsistency. If the replay goes on, the keyspace is created, empty.
  absl::StatusOr<Keyspace*> FindOrSalvageKeyspace(std::string_view name,
                                                  OnInconsistency on_inconsistency);

  Store& store_;
  std::unique_ptr<Batch> gathered_;
};

}  // namespace coppice
