#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <span>
#include <string_view>

#include "storage/commit/batch.h"
#include "storage/commit/memory_budget.h"
#include "storage/commit/store.h"
#include "storage/memory/epoch.h"

namespace coppice {

// What one command sees and writes while it is decided: the applied state, overlaid with all that
// was decided before it. Its writes share the next revision until Commit. Those that are not
// committed when it ends are taken back.
class Draft {
 public:
  // `in_log` is the batch between the store and `open`, or null.
  Draft(Store& store, const Batch* in_log, Batch& open, MemoryBudget& memory, Time now)
      : store_(store),
        in_log_(in_log),
        open_(open),
        memory_(memory),
        now_(now),
        revision_(open.revision()),
        bytes_before_(open.bytes()) {}
  ~Draft();

  Time now() const { return now_; }
  // The last committed revision.
  Revision revision() const { return revision_; }
  // Its keyspaces are up to date, but their contents may lag.
  Store& store() const { return store_; }

  // Null if there is none, or if it is a snapshot whose time is up.
  Keyspace* FindKeyspace(std::string_view name) const;
  absl::StatusOr<Keyspace*> Readable(std::string_view name) const;
  absl::StatusOr<Keyspace*> Writable(std::string_view name) const;

  // Null if absent.
  const Entry* Find(const Keyspace& keyspace, HashedKey key) const;
  const Entry* FindEvenExpired(const Keyspace& keyspace, HashedKey key) const;

  // These only make the calls that follow faster.
  void ExpectReads(const Keyspace& keyspace, std::span<const HashedKey> keys) const {
    keyspace.Prefetch(keys, guard_);
  }
  void ExpectWrites(size_t count) { open_.Reserve(count); }

  // Refuses if the data may not grow by this much.
  absl::Status Grow(size_t bytes);

  // At the memory limit, it is refused unless it frees as much as it takes.
  absl::Status Put(Keyspace& keyspace, HashedKey key, std::string_view value, Time expires_at);
  void Remove(Keyspace& keyspace, HashedKey key, const Entry& entry, KeyEffect::Kind kind);

  // Ends the revision if anything was written. Returns revision().
  Revision Commit() { return revision_ = open_.revision(); }
  // Commits `effect` as a revision of its own. The command can write nothing more.
  Revision Commit(KeyspaceEffect effect);

 private:
  const epoch::Guard guard_;
  Store& store_;
  const Batch* in_log_;
  Batch& open_;
  MemoryBudget& memory_;
  const Time now_;
  Revision revision_;
  const size_t bytes_before_;
};

absl::Status CheckWritable(const Keyspace& keyspace);

}  // namespace coppice
