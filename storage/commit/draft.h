// What one command sees and writes while it is decided: the applied state, overlaid with all that
// was decided before it.
//
// Its writes share the next revision until Commit. Those that are not committed when the draft ends
// are taken back, so an operation that meets an error can simply return it.
//
// A draft lives for one call of Decide, in the combiner.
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

class Draft {
 public:
  // Writes go to the batch `open`. `in_log` is the batch between the store and `open`, or null.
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

  // --- Reading ---

  // The time of the decision. It stands still while the draft lives.
  Time now() const { return now_; }
  // The last committed revision.
  Revision revision() const { return revision_; }
  // The store's set of keyspaces is up to date, but their contents lack the writes that are not
  // applied yet. Find sees those too.
  Store& store() const { return store_; }
  // The queues are wholly up to date, because a change to a job is applied when it is decided.
  Queues& queues() const { return store_.queues(); }

  // Null if there is no such keyspace, or if it is a snapshot whose time is up.
  Keyspace* FindKeyspace(std::string_view name) const;
  // Like FindKeyspace, but with an error for the client in place of null.
  absl::StatusOr<Keyspace*> Readable(std::string_view name) const;
  // Like Readable, but also refuses a snapshot.
  absl::StatusOr<Keyspace*> Writable(std::string_view name) const;

  // The key's entry, or null if it is absent or has expired.
  const Entry* Find(const Keyspace& keyspace, HashedKey key) const;
  // Also finds an entry that has expired but has not been swept.
  const Entry* FindEvenExpired(const Keyspace& keyspace, HashedKey key) const;

  // --- Hints, which only make the calls that follow faster ---

  void ExpectReads(const Keyspace& keyspace, std::span<const HashedKey> keys) const {
    keyspace.Prefetch(keys, guard_);
  }
  void ExpectWrites(size_t count) { open_.Reserve(count); }
  void ExpectJobChanges(size_t count) { open_.ReserveJobs(count); }

  // --- Writing ---

  // Charges `bytes` to the budgets for memory and disk, and fails if either has no room.
  absl::Status ChargeBudgets(size_t bytes);
  // Charges memory alone. This is for what is built anew at each start, and so is not on the disk.
  absl::Status ChargeMemory(size_t bytes);

  // Sets a key, and charges the budgets for it. At the memory limit, a put is refused unless it
  // frees as much as it takes.
  absl::Status Put(Keyspace& keyspace, HashedKey key, std::string_view value, Time expires_at);
  // Removes a key whose present entry is `entry`. `kind` is kDelete or kExpire.
  void Remove(Keyspace& keyspace, HashedKey key, const Entry& entry, KeyEffect::Kind kind);

  // No queue may have this name yet.
  Queue& CreateQueue(std::string_view name);
  // Replaces one version of a job with the next, and returns `after`. `before` is null for a push,
  // and `after` for a removal. `target` is the queue of a job that is new or that moves.
  const Job* ReplaceJob(const Job* before, Ref<Job> after, Queue* target = nullptr);

  // The size of the keys, values and payloads that this command has written, committed or not.
  size_t bytes_written() const { return open_.bytes() - bytes_before_; }

  // --- Committing ---

  // Ends the revision if anything was written. Returns revision().
  Revision Commit() {
    wrote_ |= revision_ != open_.revision();
    revision_ = open_.revision();
    return revision_;
  }
  // Commits `effect` as a revision of its own. The command can write nothing more.
  Revision Commit(KeyspaceEffect effect);
  Revision Commit(QueueEffect effect);

  // Commits each of the puts at a revision of its own, and returns true. If it returns false, it
  // has written nothing, and the caller decides them one by one. Either way `puts` is left empty.
  // All earlier writes must be committed.
  [[nodiscard]] bool TryCommit(Keyspace& keyspace, PreparedPuts& puts);

  // Takes back the writes that are not committed.
  void Abandon();

  // Upkeep is what the clock has brought about, such as the end of a lease. It does not count as
  // the command's write: if the log fails, a read is decided again without upkeep, and so still
  // answers.
  bool may_do_upkeep() const { return may_do_upkeep_; }
  void CommitUpkeep() { revision_ = open_.revision(); }

  // No later command joins the batch, so Observe will see the store as Decide left it.
  void EndBatch() { ends_batch_ = true; }

  // --- Being decided again ---

  // The command will not complete now. It is decided again once the waiter is woken.
  void Wait(Waiter& waiter) {
    queues().AddWaiter(waiter);
    waiter_ = &waiter;
  }

  // Work without a bound is done in steps, so that other commands go on. Call TryWork before each
  // job, key or name, and return ContinueLater() from Decide if it says no.
  [[nodiscard]] bool TryWork() { return budgets_.work.TrySpend(); }
  // For work that is cheaper in bulk: spends, and returns, as many units as TryWork would grant.
  size_t TakeAllWork() { return budgets_.work.SpendAll(); }
  // The command will not complete now. It is decided again after its Observe, and later commands
  // may overtake it. Always returns OK.
  absl::Status ContinueLater() {
    continues_ = true;
    return absl::OkStatus();
  }

  // --- For the write path, after Decide has returned ---

  // Takes back all of the command's writes, even those that are committed.
  void AbandonAll();
  // Whether the command committed anything other than upkeep.
  bool wrote() const { return wrote_; }
  bool ends_batch() const { return ends_batch_; }
  bool continues() const { return continues_; }
  // Null unless the command called Wait.
  const Waiter* waiter() const { return waiter_; }

 private:
  // The revision that the writes since the last commit will have.
  Revision next_revision() const { return revision_ + 1; }

  bool TrySpendOn(const PreparedPuts& puts);

  // Whether this put would free at least as much memory as it takes.
  bool PutFreesAsMuchAsItTakes(const Keyspace& keyspace, HashedKey key, std::string_view value,
                               Time expires_at) const;

  const epoch::Guard guard_;
  Store& store_;
  const Batch* in_log_;
  Batch& open_;
  Budgets& budgets_;
  const Time now_;
  const bool may_do_upkeep_;
  const Revision revision_before_;  // The open batch's revision when the draft began.
  Revision revision_;
  const size_t bytes_before_;  // The open batch's bytes when the draft began.
  bool wrote_ = false;
  bool ends_batch_ = false;
  bool continues_ = false;
  const Waiter* waiter_ = nullptr;
};

// Fails for a snapshot, which is read-only.
absl::Status CheckWritable(const Keyspace& keyspace);

}  // namespace coppice
