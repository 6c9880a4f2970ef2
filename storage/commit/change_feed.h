// The latest durable changes, in order, for watchers. It shares their entries with the keyspaces,
// but charges each in full, so its limit holds even when all have been replaced. The keys of a
// deleted range stay in their old tree.
//
// Publish, Resume and KeepUpTo belong to the combiner. Any thread may call the rest. Readers follow
// the FlowPool without a lock, under an epoch guard; a dropped change set is freed by epoch.
#pragma once

#include <atomic>
#include <cstddef>
#include <optional>

#include "scheduler/flow_pool.h"
#include "storage/commit/batch.h"
#include "storage/commit/change_set.h"
#include "storage/structures/memory/epoch.h"

namespace coppice {

class ChangeFeed {
 public:
  using Pool = FlowPool<ChangeSet, epoch::Reclamation>;

  // The limit until KeepUpTo sets another.
  static constexpr size_t kDefaultBytes = 64 << 20;

  // Appends the changes of a durable batch, and drops the oldest changes that no longer fit.
  void Publish(const Batch& batch, std::optional<KeyspaceChange> keyspace_change);
  // Goes on from `revision`. If the feed does not end there, it drops all that it has, since it
  // must not have a gap.
  void Resume(Revision revision);
  // Sets the limit on the feed's memory.
  void KeepUpTo(size_t bytes);

  // While watches are open, the newest change set is kept even if it alone passes the limit, so
  // that they get to see each change.
  void set_watched(bool watched) { watched_.store(watched); }

  // The feed has every change after oldest(), up to and including newest().
  Revision oldest() const { return oldest_.load(); }
  Revision newest() const { return newest_.load(); }

  // The part of the feed's size that is deleted keys, which heap::LiveBytes counts too.
  size_t deleted_key_bytes() const { return deleted_key_bytes_.load(); }

  Pool& pool() { return pool_; }

 private:
  // How much of the limit to charge for the keys that a change has deleted.
  size_t ChargeForDeletedKeys(const std::optional<KeyspaceChange>& change) const;
  void TrimToLimit();
  void DropOldest();

  Pool pool_;
  size_t limit_bytes_ = kDefaultBytes;
  size_t bytes_ = 0;  // Includes `deleted_key_bytes_`.
  std::atomic<size_t> deleted_key_bytes_{0};
  std::atomic<bool> watched_{false};
  std::atomic<Revision> oldest_{0};
  std::atomic<Revision> newest_{0};
};

}  // namespace coppice
