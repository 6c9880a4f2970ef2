#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <span>
#include <string_view>

#include "storage/commit/batch.h"
#include "storage/commit/disk_budget.h"
#include "storage/commit/memory_budget.h"
#include "storage/commit/store.h"
#include "storage/commit/work_budget.h"
#include "storage/structures/memory/epoch.h"

namespace coppice {

// What commands may use up.
struct Budgets {
  MemoryBudget memory;
  DiskBudget disk;
  WorkBudget work;
};

// What one command sees and writes while it is decided: the applied state, overlaid with all that
// was decided before it. Its writes share the next revision until Commit. Those that are not
// committed when it ends are taken back.
class Draft {
 public:
  // `in_log` is the batch between the store and `open`, or null.
  Draft(Store& store, const Batch* in_log, Batch& open, Budgets& budgets, Time now,
        bool may_do_upkeep)
      : store_(store),
        in_log_(in_log),
        open_(open),
        budgets_(budgets),
        now_(now),
        may_do_upkeep_(may_do_upkeep),
        revision_before_(open.revision()),
        revision_(open.revision()),
        bytes_before_(open.bytes()) {}
  ~Draft() { Abandon(); }

  Time now() const { return now_; }
  // The last committed revision.
  Revision revision() const { return revision_; }
  // Its keyspaces are up to date, but their contents may lag.
  Store& store() const { return store_; }

  // Wholly up to date.
  Queues& queues() const { return store_.queues(); }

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
  void ExpectJobChanges(size_t count) { open_.ReserveJobs(count); }

  // Refuses if the data may not grow by this much.
  absl::Status Grow(size_t bytes);
  // The same for what is built anew at each start, and so takes no room on the disk.
  absl::Status GrowInMemory(size_t bytes);

  // At the memory limit, it is refused unless it frees as much as it takes.
  absl::Status Put(Keyspace& keyspace, HashedKey key, std::string_view value, Time expires_at);
  void Remove(Keyspace& keyspace, HashedKey key, const Entry& entry, KeyEffect::Kind kind);

  Queue& CreateQueue(std::string_view name);
  // As Queues::Replace. Returns `after`.
  const Job* ReplaceJob(const Job* before, Ref<Job> after, Queue* target = nullptr);

  // Ends the revision if anything was written. Returns revision().
  Revision Commit() {
    wrote_ |= revision_ != open_.revision();
    return revision_ = open_.revision();
  }
  // Commits `effect` as a revision of its own. The command can write nothing more.
  Revision Commit(KeyspaceEffect effect);
  Revision Commit(QueueEffect effect);

  // Takes back what is not committed.
  void Abandon();
  size_t bytes_written() const { return open_.bytes() - bytes_before_; }

  // Upkeep is what the clock has brought about, such as the end of a lease. It does not count as
  // the command's write: if the log fails, a read is decided again without it, and still answers.
  bool may_do_upkeep() const { return may_do_upkeep_; }
  void CommitUpkeep() { revision_ = open_.revision(); }

  // The command will not complete, but be decided again once the waiter is let out.
  void Wait(Waiter& waiter) {
    queues().AddWaiter(waiter);
    waiter_ = &waiter;
  }
  // Work without a bound is done in steps, so that other commands go on. Call TryWork before each
  // job, key or name, and ContinueLater if it says no. The command then does not complete, but is
  // decided again after its Observe. Later commands may overtake it.
  [[nodiscard]] bool TryWork() { return budgets_.work.TrySpend(); }
  // For work that is cheaper in bulk: as many calls of TryWork as would succeed.
  size_t TakeAllWork() { return budgets_.work.SpendAll(); }
  absl::Status ContinueLater() {
    continues_ = true;
    return absl::OkStatus();
  }

  // No later command joins the batch, so Observe will see the store as Decide left it.
  void EndBatch() { ends_batch_ = true; }

  // For the write path.
  // Takes back even what is committed.
  void AbandonAll();
  bool wrote() const { return wrote_; }
  bool ends_batch() const { return ends_batch_; }
  bool continues() const { return continues_; }
  const Waiter* waiter() const { return waiter_; }

 private:
  bool FreesAsMuch(const Keyspace& keyspace, HashedKey key, std::string_view value,
                   Time expires_at) const;

  const epoch::Guard guard_;
  Store& store_;
  const Batch* in_log_;
  Batch& open_;
  Budgets& budgets_;
  const Time now_;
  const bool may_do_upkeep_;
  const Revision revision_before_;
  Revision revision_;
  const size_t bytes_before_;
  bool wrote_ = false;
  bool ends_batch_ = false;
  bool continues_ = false;
  const Waiter* waiter_ = nullptr;
};

absl::Status CheckWritable(const Keyspace& keyspace);

}  // namespace coppice
