// All keyspaces, by name, and the queues: the one place where effects change them.
//
// Any thread may call Find, feed, erased_key_bytes and earliest_deadline. The rest belong to the
// combiner.
#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "scheduler/cache_line.h"
#include "scheduler/scheduler.h"
#include "storage/commit/batch.h"
#include "storage/commit/change_feed.h"
#include "storage/commit/put_counters.h"
#include "storage/state/keyspace/keyspace.h"
#include "storage/state/queue/queues.h"
#include "storage/structures/ctrie/ctrie.h"

namespace coppice {

class Store {
 public:
  // Counts of what has been applied.
  struct Totals {
    uint64_t writes = 0;   // Puts and deletes of single keys.
    uint64_t commits = 0;  // Batches that were not empty.
    uint64_t expired_keys = 0;
  };

  // Starts with an empty default keyspace.
  explicit Store(Scheduler& scheduler);

  // Null if there is no such keyspace. A snapshot whose time is up is found until it is swept. The
  // combiner may use the keyspace after the guard has ended, until the next keyspace effect is
  // applied.
  Keyspace* Find(std::string_view name, const epoch::Guard& guard) const {
    return const_cast<Keyspace*>(catalog_.Find(HashKey(name), guard));
  }

  // Visits every keyspace and snapshot, in no useful order.
  void ForEach(absl::FunctionRef<void(Keyspace&)> visit);

  Scheduler& scheduler() const { return scheduler_; }
  Queues& queues() { return queues_; }
  ChangeFeed& feed() { return feed_; }
  PutCounters& put_counters() { return put_counters_; }
  // The number of keyspaces and snapshots.
  size_t size() const { return size_; }
  const Totals& totals() const { return totals_; }

  // About the bytes of all keys that range deletes have removed while there were other keyspaces,
  // which may still have those keys.
  uint64_t erased_key_bytes() const { return erased_key_bytes_.load(); }

  // To apply a batch, call both of these, in this order, whether or not it is closed. Its job
  // effects were applied when they were decided. ApplyClosingEffect also publishes the whole batch
  // to the feed.
  void ApplyKeyEffects(const Batch& batch);
  void ApplyClosingEffect(const Batch& batch);

  // Makes a keyspace, in place of any that has its name. Recovery calls this directly.
  Keyspace& Install(const KeyspaceInfo& info, const Contents& contents);
  // Recovery calls this, so that what it has replayed does not count.
  void ResetTotals() { totals_ = {}; }

  // No key or snapshot expires before this.
  Time earliest_deadline() const { return earliest_deadline_.load(); }
  // Writes only lower that bound. This raises it again, after a sweep.
  void RefreshEarliestDeadline();

 private:
  // The keyspace must exist. No guard is held once this has returned.
  Keyspace& ExistingKeyspace(std::string_view name);

  // Nothing if the effect only adds or drops an index. Call it before the effect is applied.
  std::optional<KeyspaceChange> DescribeForWatchers(const KeyspaceEffect& effect);

  void ApplyKeyspaceEffect(const KeyspaceEffect& effect);
  void ApplyInstall(const KeyspaceEffect& effect);
  void ApplyEraseRange(const KeyspaceEffect& effect);
  void ApplyAddIndex(const KeyspaceEffect& effect);

  // Contents without keys. If `info` describes an existing keyspace, which is thus being emptied,
  // they have that keyspace's indexes.
  Contents EmptyContentsFor(const KeyspaceInfo& info);
  void PutInCatalog(const Keyspace& keyspace);
  void LowerEarliestDeadline(Time deadline);

  Ctrie<Keyspace> catalog_;

  // Every reader loads the catalog, so what the combiner writes starts on another cache line.
  alignas(kCacheLineBytes) Scheduler& scheduler_;
  size_t size_ = 0;
  Totals totals_;
  Queues queues_;
  ChangeFeed feed_;
  PutCounters put_counters_;
  std::atomic<Time> earliest_deadline_{kNever};
  std::atomic<uint64_t> erased_key_bytes_{0};
};

}  // namespace coppice
