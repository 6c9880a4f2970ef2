// The path that every write takes: publish, decide, log, show, apply, complete.
//
// At most two batches are under way: one in the log, and an open one that takes decisions
// meanwhile. So the slower the log is, the more each of its writes carries.
//
// Any thread may call Submit, Post, preparation_allowance and has_steps_left, none of which waits
// for the log. All else happens in the combiner's role, which is a lock.
//
// A command is in one place at a time, and moves like this:
//
//   undecided_           To `open_` when it is decided, or to `parked_` if it then waits for a job.
//                        To `set_aside_for_room_` if the log is short of room that a checkpoint
//                        will soon make.
//   parked_              Back to `undecided_` when its waiter is woken.
//   set_aside_for_room_  Back to `undecided_`, in order, when that checkpoint has ended.
//   open_                To `in_log_`, with its batch, when the log is free.
//   in_log_              It completes once its batch is applied, or goes back to `undecided_` if it
//                        has another step.
//
// If the log fails, the commands in `in_log_` and `open_` that wrote complete with its error, and
// the others go back to `undecided_`.
//
// Invariants:
// 1. Nothing is shown, applied or completed before its batch and all earlier ones are durable. That
//    holds for a command that only read or failed, too: it may have seen an earlier decision.
// 2. Nothing is decided while a closing effect is under way, so the keyspaces and queues that a
//    decision sees are the current ones.
// 3. Neither revisions nor the times of decisions ever go back, once they are shown.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <deque>
#include <memory>
#include <optional>

#include "scheduler/combiner.h"
#include "storage/commit/batch.h"
#include "storage/commit/command.h"
#include "storage/commit/log.h"
#include "storage/commit/log_space.h"
#include "storage/commit/store.h"
#include "storage/commit/timeline.h"

namespace coppice {

class WritePath {
 public:
  // Without a log, a batch is durable as soon as it is decided.
  WritePath(Store& store, Timeline& timeline, const Clock& clock, size_t max_memory,
            std::unique_ptr<Log> log);
  // Every command must have completed.
  ~WritePath();

  // Call this only while no command is under way. With null, the log is taken to have room.
  void set_log_space(LogSpace* space) { log_space_ = space; }
  // The same goes for this. See MemoryBudget.
  void set_low_memory_handler(std::function<void()> handler) {
    budgets_.memory.set_low_memory_handler(std::move(handler));
  }

  // The calling thread may take the combiner's role for a few rounds.
  void Submit(std::unique_ptr<Command> command);
  // The calling thread never takes the combiner's role.
  void Post(std::unique_ptr<Command> command) { combiner_.Post(std::move(command)); }

  PreparationAllowance& preparation_allowance() { return preparation_allowance_; }

  // Whether a command that was decided has steps left.
  bool has_steps_left() const { return commands_with_steps_left_.load() > 0; }

 private:
  // What a round retires is freed after the role is given up.
  using CommandCombiner = Combiner<Command, epoch::Postponement>;
  using Commands = CommandCombiner::Requests;

  // A batch that is not applied yet, with the commands that wait for it.
  struct PendingBatch {
    static PendingBatch After(Revision base) { return {.batch = std::make_unique<Batch>(base)}; }

    bool empty() const { return commands.empty() && batch->empty(); }

    std::unique_ptr<Batch> batch;
    Commands commands;
    bool sealed = false;  // No further command may join it.
  };

  // One round of the combiner. Returns true if there is work for another round at once.
  bool ServeRound(Commands& arrived, Commands& finished);

  // Deciding.
  bool CanDecide() const;
  void DecideUndecided();
  void Decide(std::unique_ptr<Command> command);
  void SetContinues(Command& command, bool continues);
  void RequeueWokenCommands();

  // Waiting for room in the log.
  uint64_t UnloggedBytes() const;
  void MeasureLogSpace();
  bool TryWaitForRoom(uint64_t unlogged_bytes);
  void StopWaitingForRoom();

  // Logging and applying.
  bool CanSendToLog() const { return !in_log_ && !open_.empty(); }
  void SendOpenToLog();
  std::optional<PendingBatch> TakeDurable(Commands& finished);
  void DiscardPendingBatches(const absl::Status& error, Commands& finished);
  void Apply(PendingBatch durable, Commands& finished);

  PreparationAllowance preparation_allowance_;

  Store& store_;
  Timeline& timeline_;
  const Clock& clock_;
  Budgets budgets_;

  std::deque<std::unique_ptr<Command>> undecided_;
  // This many commands at the front of `undecided_` are there because the log failed.
  size_t retries_at_front_ = 0;
  std::atomic<size_t> commands_with_steps_left_{0};
  // The leases that wait for a job.
  absl::flat_hash_map<const Waiter*, std::unique_ptr<Command>> parked_;
  PendingBatch open_;
  std::optional<PendingBatch> in_log_;
  Time now_;  // The time of this round's decisions.

  // The log's answer for `in_log_`. The log's thread writes the status and then sets the flag, and
  // the combiner reads the status only after it has seen the flag.
  absl::Status log_status_;
  std::atomic<bool> log_answered_{false};

  LogSpace* log_space_ = nullptr;
  bool is_waiting_for_room_ = false;
  Commands set_aside_for_room_;  // The commands whose turn has come during that wait.
  // Set by another thread when the attempt to make room has ended, well or not.
  std::atomic<bool> reclaim_ended_{false};

  std::unique_ptr<Log> log_;
  CommandCombiner combiner_;
};

}  // namespace coppice
