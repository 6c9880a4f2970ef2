// Lets readers go straight to the Ctrie without ever seeing part of a batch.
//
// A batch is shown, in one atomic step, before any of it is applied. A reader notes the last batch
// that was fully applied, looks its keys up, and then overrides what it found with every batch that
// has been shown since. A key that none of those wrote was constant all along; any other takes its
// last effect. So the reader gets the state after the last batch that it saw, whatever the writers
// did meanwhile.
//
// TryRead may be called from any thread. It takes no lock, never retries and writes no shared
// memory: its work is the lookups, plus one probe a key for each batch shown during them. It
// declines in the few cases where only the combiner knows the answer.
//
// Show and MarkApplied belong to the combiner, and alternate. Batches and links are retired by
// epoch, and a reader's guard began before any that it can reach was retired.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "scheduler/cache_line.h"
#include "storage/base/types.h"
#include "storage/commit/batch.h"
#include "storage/commit/store.h"
#include "storage/structures/memory/epoch.h"

namespace coppice {

class Timeline {
 public:
  // `store` is at `revision`.
  Timeline(const Store& store, const Clock& clock, Revision revision);
  ~Timeline();

  // Fills `found` with the live entries, or nulls, of one revision, and returns that revision.
  // Returns nothing, for the caller to ask the combiner, if the keyspace is missing or is being
  // replaced, or if an entry's deadline has passed since the last batch was decided: a batch on its
  // way through the log may have put that deadline off.
  std::optional<Revision> TryRead(std::string_view keyspace, std::span<const HashedKey> keys,
                                  std::span<const Entry*> found, const epoch::Guard& guard) const;

  // Makes a durable batch visible to readers. Its time must not be before that of the last batch.
  void Show(const Batch& batch);
  // Says that the store has all of the batch that was shown last, and frees it once no reader can
  // be using it.
  void MarkApplied(std::unique_ptr<Batch> batch);

  // The revision of the last batch that is fully applied.
  Revision applied_revision(const epoch::Guard&) const { return applied_.load()->revision; }

 private:
  // One batch in the chain of those that have been shown.
  struct Link {
    Revision revision;
    Time time;  // When the batch's last decision was made.
    // Only a reader that started at an earlier link may use this. For others it may be freed.
    const Batch* batch;
    std::atomic<Link*> next{nullptr};
  };

  // The batch that had been shown last at some moment of the call. The caller must hold a guard.
  const Link* LastShown() const;

  const Store& store_;
  const Clock& clock_;
  alignas(kCacheLineBytes) std::atomic<Link*> applied_;  // The last batch that is fully applied.
};

}  // namespace coppice
