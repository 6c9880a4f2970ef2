#include "storage/database.h"

#include <algorithm>
#include <vector>

#include "storage/base/limits.h"
#include "storage/operations/keys/sweep.h"
#include "storage/operations/queues/queues.h"

namespace coppice {
namespace {

// Completes once all that was submitted before it is applied. Leases that were waiting follow it.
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
  store_->feed().Resume(revision);
  store_->feed().KeepUpTo(options_.watch_history);
}

void Database::Quiesce() {
  closing_.store(true);
  Run(Barrier()).IgnoreError();
  // A sweep that has just completed may yet submit its successor.
  do {
    Run(Barrier()).IgnoreError();
  } while (sweeping_.load() || sweeping_queues_.load() || write_path_.has_steps_left());
  // The last step of all may still be in the log.
  Run(Barrier()).IgnoreError();
}

std::optional<Revision> Database::TryRead(std::string_view keyspace,
                                          std::span<const HashedKey> keys,
                                          std::span<const Entry*> found,
                                          const epoch::Guard& guard) const {
  if (keys.size() > kMaxOperations || !std::ranges::all_of(keys, IsValidKey, &HashedKey::bytes)) {
    return std::nullopt;
  }
  return timeline_.TryRead(keyspace, keys, found, guard);
}

void Database::Read(Transaction gets, Completion<Transaction> done) {
  std::vector<HashedKey> keys;
  keys.reserve(gets.steps.size());
  for (const Step& step : gets.steps) keys.push_back(step.key);
  std::vector<const Entry*> found(keys.size());

  std::optional<Transaction::Result> result;
  if (const epoch::Guard guard; const auto revision = TryRead(gets.keyspace, keys, found, guard)) {
    result = {.revision = *revision};
    for (const Entry* entry : found) {
      result->outcomes.push_back(
          {.found = entry != nullptr, .revision = *revision, .entry = EntryRef::Share(entry)});
    }
  }
  if (!result) return Submit(std::move(gets), std::move(done));
  std::move(done)(*std::move(result));
}

void Database::SweepIfDue() {
  if (store_->earliest_deadline() <= options_.clock() && !sweeping_.exchange(true)) {
    SubmitSweep<Sweep>(sweeping_);
  }
}

Time Database::SweepQueuesIfDue() {
  const Queues& queues = store_->queues();
  if (queues.next_alarm() <= options_.clock() && !sweeping_queues_.exchange(true)) {
    SubmitSweep<SweepQueues>(sweeping_queues_);
  }
  return queues.next_alarm();
}

template <class Kind>
void Database::SubmitSweep(std::atomic<bool>& under_way) {
  Submit(Kind(), [this, &under_way](const absl::StatusOr<bool>& more) {
    if (more.value_or(false) && !closing_.load()) return SubmitSweep<Kind>(under_way);
    under_way.store(false);
  });
}

}  // namespace coppice
