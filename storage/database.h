// Joins the store, the write path, the readers' timeline and the dispatcher of watches. What an
// operation means is in storage/operations/. Any thread may call any method.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "scheduler/scheduler.h"
#include "storage/commit/command.h"
#include "storage/commit/log.h"
#include "storage/commit/operation_runner.h"
#include "storage/commit/store.h"
#include "storage/commit/timeline.h"
#include "storage/commit/write_path.h"
#include "storage/operations/transaction.h"
#include "storage/watch/dispatcher.h"

namespace coppice {

class Database final : public OperationRunner {
 public:
  struct Options {
    Clock clock = SystemTime;
    size_t max_memory = std::numeric_limits<size_t>::max();  // The limit on data_bytes().
    size_t watch_history = ChangeFeed::kDefaultBytes;  // The bytes of changes kept for watches.
    // The combiner calls this while the data is near `max_memory`, before it refuses any write. It
    // should let go of snapshots that only a cache holds, and must not wait for the database.
    std::function<void()> on_low_memory;
  };

  // Goes on from a store that is at `revision`. Without a log, it keeps everything in memory.
  Database(std::unique_ptr<Store> store, Revision revision, Options options,
           std::unique_ptr<Log> log = nullptr);
  // Starts empty.
  Database(Scheduler& scheduler, Options options, std::unique_ptr<Log> log = nullptr)
      : Database(std::make_unique<Store>(scheduler), /*revision=*/0, std::move(options),
                 std::move(log)) {}
  // No other thread may still be inside a call.
  ~Database() { Quiesce(); }

  // Call this only while no operation is under way. With null, the log is taken to have room.
  void set_log_space(LogSpace* space) { write_path_.set_log_space(space); }

  // Stops sweeping, ends the waits of leases, and waits for all that was submitted.
  void Quiesce();

  // Reads keys at one revision without going through the combiner, and returns that revision; see
  // Timeline. The entries in `found` are valid until the guard ends. If it returns nothing, submit
  // the gets as a Transaction, which gives the answer or the error.
  std::optional<Revision> TryRead(std::string_view keyspace, std::span<const HashedKey> keys,
                                  std::span<const Entry*> found, const epoch::Guard& guard) const;

  // Does on the calling thread what it can of deciding plain puts; see PreparedPuts.
  PreparedPuts PreparePuts(std::span<const HashedKey> keys,
                           std::span<const std::string_view> values) {
    return {keys, values, revision(), write_path_.preparation_allowance()};
  }

  // Like Submit, for a transaction of nothing but plain gets. It tries TryRead first.
  void Read(Transaction gets, Completion<Transaction> done);

  // Starts to sweep if a key or a snapshot has expired and no sweep is under way. Call it now and
  // then.
  void SweepIfDue();
  // Starts to sweep the queues if a job, a lease or a waiting worker is due and no such sweep is
  // under way. Returns the time at which to call it again, unless something is decided meanwhile.
  Time SweepQueuesIfDue();

  Dispatcher& dispatcher() { return dispatcher_; }

  Time now() const { return options_.clock(); }
  // What `max_memory` limits.
  size_t data_bytes() const { return DataBytes(store_->feed()); }
  // See Store::erased_key_bytes.
  uint64_t erased_key_bytes() const { return store_->erased_key_bytes(); }

  // The last revision that is fully applied.
  Revision revision() const { return timeline_.applied_revision(epoch::Guard()); }

 private:
  void SubmitCommand(std::unique_ptr<Command> command) override {
    write_path_.Submit(std::move(command));
  }
  void PostCommand(std::unique_ptr<Command> command) override {
    write_path_.Post(std::move(command));
  }

  // Answers a transaction of plain gets through TryRead, or returns nothing if that declines.
  std::optional<Transaction::Result> TryReadTransaction(const Transaction& gets) const;

  // Starts a sweep, unless `under_way` says that one of its kind is running.
  template <class SweepOperation>
  void StartSweep(std::atomic<bool>& under_way);
  // Submits one sweep after another until no work is left, and then clears `under_way`.
  template <class SweepOperation>
  void SubmitSweep(std::atomic<bool>& under_way);

  const Options options_;
  std::atomic<bool> sweeping_keys_{false};
  std::atomic<bool> sweeping_queues_{false};
  std::atomic<bool> quiescing_{false};
  const std::unique_ptr<Store> store_;
  Timeline timeline_;
  Dispatcher dispatcher_;
  WritePath write_path_;
};

}  // namespace coppice
