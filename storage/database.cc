#include "storage/database.h"

#include <algorithm>
#include <vector>

#include "storage/base/limits.h"
#include "storage/operations/keys/sweep.h"
#include "storage/operations/queues/queues.h"

namespace coppice {
namespace {

// Completes once all that was submitted before it is applied. It also ends the waits of leases, for
// good: those that were waiting are decided again after it.
struct Barrier {
  absl::Status Decide(Draft& draft) {
    draft.queues().waiters().Close();
    return absl::OkStatus();
  }
  bool Finish() const { return true; }
};

}  // namespace

Database::Database(std::unique_ptr<Store> store, Revision revision, Options options,
                   std::unique_ptr<Log> log)
    : options_(std::move(options)),
      store_(std::move(store)),
      timeline_(*store_, options_.clock, revision),
      dispatcher_(store_->feed()),
      write_path_(*store_, timeline_, options_.clock, options_.max_memory, std::move(log)) {
  write_path_.set_low_memory_handler(options_.on_low_memory);
  store_->feed().Resume(revision);
  store_->feed().KeepUpTo(options_.watch_history);
}

void Database::Quiesce() {
  quiescing_.store(true);
  Run(Barrier()).IgnoreError();

  // Wait for the leases that the first barrier woke, and for work that submits more of itself: a
  // sweep that has just completed may yet submit its successor.
  do {
    Run(Barrier()).IgnoreError();
  } while (sweeping_keys_.load() || sweeping_queues_.load() || write_path_.has_steps_left());

  // The last step of an operation may still be in the log.
  Run(Barrier()).IgnoreError();
}

std::optional<Revision> Database::TryRead(std::string_view keyspace,
                                          std::span<const HashedKey> keys,
                                          std::span<const Entry*> found,
                                          const epoch::Guard& guard) const {
  // An invalid request is left to the transaction, which words the error.
  if (keys.size() > kMaxOperations) return std::nullopt;
  if (!std::ranges::all_of(keys, IsValidKey, &HashedKey::bytes)) return std::nullopt;
  return timeline_.TryRead(keyspace, keys, found, guard);
}

void Database::Read(Transaction gets, Completion<Transaction> done) {
  std::optional<Transaction::Result> result = TryReadTransaction(gets);
  if (result) {
    std::move(done)(*std::move(result));
  } else {
    Submit(std::move(gets), std::move(done));
  }
}

std::optional<Transaction::Result> Database::TryReadTransaction(const Transaction& gets) const {
  std::vector<HashedKey> keys;
  keys.reserve(gets.steps.size());
  for (const Step& step : gets.steps) keys.push_back(step.key);
  std::vector<const Entry*> found(keys.size());

  const epoch::Guard guard;
  const std::optional<Revision> revision = TryRead(gets.keyspace, keys, found, guard);
  if (!revision) return std::nullopt;

  Transaction::Result result{.revision = *revision};
  for (const Entry* entry : found) {
    result.outcomes.push_back(
        {.found = entry != nullptr, .revision = *revision, .entry = EntryRef::Share(entry)});
  }
  return result;
}

void Database::SweepIfDue() {
  if (store_->earliest_deadline() <= options_.clock()) StartSweep<Sweep>(sweeping_keys_);
}

Time Database::SweepQueuesIfDue() {
  const Queues& queues = store_->queues();
  if (queues.sweep_time() <= options_.clock()) StartSweep<SweepQueues>(sweeping_queues_);
  return queues.sweep_time();
}

template <class SweepOperation>
void Database::StartSweep(std::atomic<bool>& under_way) {
  const bool was_under_way = under_way.exchange(true);
  if (!was_under_way) SubmitSweep<SweepOperation>(under_way);
}

template <class SweepOperation>
void Database::SubmitSweep(std::atomic<bool>& under_way) {
  Submit(SweepOperation(), [this, &under_way](const absl::StatusOr<bool>& result) {
    const bool has_work_left = result.ok() && *result;
    if (has_work_left && !quiescing_.load()) {
      SubmitSweep<SweepOperation>(under_way);
    } else {
      under_way.store(false);
    }
  });
}

}  // namespace coppice
