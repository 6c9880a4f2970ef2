// All keyspaces, by name, and the queues: the one place where effects change them.
//
// Any thread may call Find, feed and earliest_deadline. The rest belong to the combiner.
#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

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
  struct Totals {
    uint64_t writes = 0;
    uint64_t commits = 0;
    uint64_t expired_keys = 0;
  };

  // Holds an empty default keyspace.
  explicit Store(Scheduler& scheduler);

  // Null if there is none. A snapshot whose time is up is found until it is swept. For the
  // combiner, the keyspace outlives the guard: until the next keyspace effect is applied.
  Keyspace* Find(std::string_view name, const epoch::Guard& guard) const {
    return const_cast<Keyspace*>(catalog_.Find(HashKey(name), guard));
  }

  // In no useful order.
  void ForEach(absl::FunctionRef<void(Keyspace&)> visit);

  Scheduler& scheduler() const { return scheduler_; }
  Queues& queues() { return queues_; }
  ChangeFeed& feed() { return feed_; }
  PutCounters& put_counters() { return put_counters_; }
  size_t size() const { return size_; }
  const Totals& totals() const { return totals_; }

  // About the bytes of all keys that ranges have lost while there were other keyspaces, which may
  // still have them. Any thread may ask.
  uint64_t erased_key_bytes() const { return erased_key_bytes_.load(); }

  // A batch is applied by these two, in this order. Its job effects were when it was decided. The
  // second also tells the feed of the whole batch.
  void ApplyKeyEffects(const Batch& batch);
  void ApplyClosingEffect(const Batch& batch);

  // For recovery.
  Keyspace& Install(const KeyspaceInfo& info, const Contents& contents);
  void ResetTotals() { totals_ = {}; }

  // Nothing expires before this.
  Time earliest_deadline() const { return earliest_deadline_.load(); }
  // Raises that bound again, after a sweep.
  void RefreshEarliestDeadline();

 private:
  std::optional<ChangeSet::Closing> AsWatchersSeeIt(const KeyspaceEffect& effect);
  Contents EmptyContentsFor(const KeyspaceInfo& info);
  void Install(const Keyspace& keyspace);
  void NoteDeadline(Time deadline);

  Ctrie<Keyspace> catalog_;

  alignas(64) Scheduler& scheduler_;
  size_t size_ = 0;
  Totals totals_;
  Queues queues_;
  ChangeFeed feed_;
  PutCounters put_counters_;
  std::atomic<Time> earliest_deadline_{kNever};
  std::atomic<uint64_t> erased_key_bytes_{0};
};

}  // namespace coppice
