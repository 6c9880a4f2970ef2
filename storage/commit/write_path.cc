#include "storage/commit/write_path.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace coppice {
namespace {

// A batch that has reached either of these takes no further command.
constexpr size_t kFullBatchEffects = 16384;
constexpr size_t kFullBatchBytes = 8 << 20;

// The log's thread applies a batch up to this size itself, which takes less time than to wake
// another thread for it. A larger one would hold up the log's next write.
constexpr size_t kSmallBatchEffects = 64;

size_t EffectsIn(const Batch& batch) {
  return batch.key_effects().size() + batch.job_effects().size();
}

bool IsFullBatch(const Batch& batch) {
  return EffectsIn(batch) >= kFullBatchEffects || batch.bytes() >= kFullBatchBytes;
}

// About what the batch will take in the log.
size_t LogBytesOf(const Batch& batch) {
  return batch.bytes() + EffectsIn(batch) * DiskBudget::kRecordOverheadBytes;
}

}  // namespace

WritePath::WritePath(Store& store, Timeline& timeline, const Clock& clock, size_t max_memory,
                     std::unique_ptr<Log> log)
    : store_(store),
      timeline_(timeline),
      clock_(clock),
      budgets_{.memory = MemoryBudget(max_memory, store.feed())},
      open_(PendingBatch::After(timeline.applied_revision(epoch::Guard()))),
      log_(std::move(log)),
      combiner_(
          [this](Commands& arrived, Commands& finished) { return ServeRound(arrived, finished); }) {
  store.queues().ServeFrom(clock());
  // Nobody waits yet, but this sets the time of the first sweep for the jobs that were recovered.
  store.queues().WakeDueWaiters(now_);
}

// The log must go before the combiner, because its thread may still be inside a round.
WritePath::~WritePath() { log_.reset(); }

void WritePath::Submit(std::unique_ptr<Command> command) {
  if (has_steps_left()) {
    // Otherwise the submitter would serve several long rounds while its other connections wait.
    Post(std::move(command));
  } else {
    combiner_.Publish(std::move(command));
  }
}

bool WritePath::ServeRound(Commands& arrived, Commands& finished) {
  std::ranges::move(arrived, std::back_inserter(undecided_));
  if (is_waiting_for_room_) {
    const bool reclaim_ended = reclaim_ended_.exchange(false);
    if (reclaim_ended) StopWaitingForRoom();
  }
  DecideUndecided();

  // The log gets its next batch first, so that it writes while this thread applies.
  std::optional<PendingBatch> durable = TakeDurable(finished);
  if (CanSendToLog()) SendOpenToLog();
  if (durable) Apply(*std::move(durable), finished);

  // The batch that was just sent is durable already if it had no need of the log.
  std::optional<PendingBatch> just_sent = TakeDurable(finished);
  if (just_sent) Apply(*std::move(just_sent), finished);

  RequeueWokenCommands();
  const bool can_decide_more = !undecided_.empty() && CanDecide();
  return can_decide_more || CanSendToLog();
}

bool WritePath::CanDecide() const {
  const Batch& open = *open_.batch;
  const bool closing_effect_is_under_way = open.closed() || (in_log_ && in_log_->batch->closed());
  return !open_.sealed && !closing_effect_is_under_way && !IsFullBatch(open);
}

// Decides commands, in order, for as long as the open batch takes them.
void WritePath::DecideUndecided() {
  if (undecided_.empty() || !CanDecide()) return;
  budgets_.memory.StartRound();
  budgets_.work.StartRound();
  MeasureLogSpace();
  now_ = std::max(now_, clock_());

  while (!undecided_.empty() && CanDecide()) {
    std::unique_ptr<Command> command = std::move(undecided_.front());
    undecided_.pop_front();
    Decide(std::move(command));

    if (retries_at_front_ > 0) {
      --retries_at_front_;
      // The retried commands get a batch to themselves. Otherwise new writes would join it and make
      // it fail again, for as long as the disk is full.
      if (retries_at_front_ == 0 && !open_.empty()) open_.sealed = true;
    }
    // Wake leases now, so that they can join the batch of the push that woke them.
    if (undecided_.empty() || store_.queues().has_queues_to_wake()) RequeueWokenCommands();
  }
  preparation_allowance_.set_has_room(budgets_.memory.has_ample_room());
}

// Decides one command and moves it to the open batch, unless it must wait for room or for a job.
void WritePath::Decide(std::unique_ptr<Command> command) {
  if (is_waiting_for_room_ && !command->never_waits_for_room()) {
    set_aside_for_room_.push_back(std::move(command));
    return;
  }

  open_.batch->set_time(now_);
  budgets_.work.StartCommand();
  const uint64_t unlogged_bytes_before = UnloggedBytes();
  const Batch* batch_in_log = in_log_ ? in_log_->batch.get() : nullptr;
  const bool may_do_upkeep = !command->retried;
  Draft draft(store_, batch_in_log, *open_.batch, budgets_, now_, may_do_upkeep);
  command->status = command->Decide(draft);

  // If the disk had no room for a write but may soon have, the whole command starts again then.
  const size_t refused_bytes = budgets_.disk.TakeRefusedBytes();
  if (refused_bytes > 0) {
    if (TryWaitForRoom(unlogged_bytes_before)) {
      draft.AbandonAll();
      set_aside_for_room_.push_back(std::move(command));
      return;
    }
    log_space_->NoteRefusal(refused_bytes);
  }

  command->wrote = draft.wrote();
  SetContinues(*command, draft.continues());
  open_.sealed = draft.ends_batch();
  if (draft.waiter() == nullptr) {
    open_.commands.push_back(std::move(command));
  } else {
    command->retried = false;
    parked_.emplace(draft.waiter(), std::move(command));
  }
}

// Sets `command.continues`, and keeps the count of such commands right.
void WritePath::SetContinues(Command& command, bool continues) {
  if (command.continues == continues) return;
  command.continues = continues;
  if (continues) {
    ++commands_with_steps_left_;
  } else {
    --commands_with_steps_left_;
  }
}

// Wakes the parked leases that have a job to take or whose time is up. They go behind the retries,
// but ahead of leases that have only just come.
void WritePath::RequeueWokenCommands() {
  Queues& queues = store_.queues();
  queues.WakeDueWaiters(now_);

  size_t position = retries_at_front_;
  for (const Waiter* waiter : queues.waiters().TakeWoken()) {
    auto parked = parked_.extract(waiter);
    undecided_.insert(undecided_.begin() + position, std::move(parked.mapped()));
    ++position;
  }
}

uint64_t WritePath::UnloggedBytes() const {
  const size_t in_log_bytes = in_log_ ? LogBytesOf(*in_log_->batch) : 0;
  return LogBytesOf(*open_.batch) + in_log_bytes;
}

// Sets the round's disk budget, and starts to wait for room if the log's reserve is low.
void WritePath::MeasureLogSpace() {
  const LogSpace::Room room = log_space_ != nullptr ? log_space_->Measure() : LogSpace::Room();
  budgets_.disk.StartRound(room.for_data, UnloggedBytes());
  if (room.reserve_is_low && !is_waiting_for_room_) TryWaitForRoom(UnloggedBytes());
}

// Asks for room to be made. Returns false if none can be made soon, so that waiting is of no use.
bool WritePath::TryWaitForRoom(uint64_t unlogged_bytes) {
  is_waiting_for_room_ = log_space_->TryReclaim(unlogged_bytes, [this] {
    reclaim_ended_.store(true);
    combiner_.RequestRound();
  });
  return is_waiting_for_room_;
}

// The commands that were set aside go behind the retries, but ahead of all that came after them.
void WritePath::StopWaitingForRoom() {
  is_waiting_for_room_ = false;
  undecided_.insert(undecided_.begin() + retries_at_front_,
                    std::move_iterator(set_aside_for_room_.begin()),
                    std::move_iterator(set_aside_for_room_.end()));
  set_aside_for_room_.clear();
}

void WritePath::SendOpenToLog() {
  in_log_ = std::move(open_);
  open_ = PendingBatch::After(in_log_->batch->revision());

  const bool needs_log = log_ != nullptr && !in_log_->batch->empty();
  if (!needs_log) {
    log_answered_.store(true);
    return;
  }
  const bool is_small = EffectsIn(*in_log_->batch) <= kSmallBatchEffects;
  log_->Append(*in_log_->batch, [this, is_small](absl::Status status) {
    log_status_ = std::move(status);
    log_answered_.store(true);
    if (is_small && !has_steps_left()) {
      combiner_.ServeOrRequestRound();
    } else {
      combiner_.RequestRound();
    }
  });
}

// Takes the batch that is in the log, if it has become durable. If the log has failed instead, this
// discards both pending batches and returns nothing.
std::optional<WritePath::PendingBatch> WritePath::TakeDurable(Commands& finished) {
  if (!log_answered_.load()) return std::nullopt;
  log_answered_.store(false);

  if (!log_status_.ok()) {
    const absl::Status error = std::exchange(log_status_, absl::OkStatus());
    DiscardPendingBatches(error, finished);
    return std::nullopt;
  }
  return std::exchange(in_log_, std::nullopt);
}

// The open batch was decided on top of the one that failed, so both go. Commands that wrote fail
// with `error`, and the rest are decided again.
void WritePath::DiscardPendingBatches(const absl::Status& error, Commands& finished) {
  RequeueWokenCommands();

  // Effects are undone from the newest to the oldest.
  const auto undo_job = [this](const JobEffect& effect) { store_.queues().Undo(effect, now_); };
  open_.batch->Undo(open_.batch->base(), undo_job);
  in_log_->batch->Undo(in_log_->batch->base(), undo_job);

  // Commands keep their order, from the oldest to the newest.
  Commands retries;
  for (PendingBatch* pending : {&*in_log_, &open_}) {
    for (std::unique_ptr<Command>& command : pending->commands) {
      command->status = error;
      command->retried = true;
      if (command->wrote) {
        SetContinues(*command, /*continues=*/false);
        finished.push_back(std::move(command));
      } else {
        retries.push_back(std::move(command));
      }
    }
  }
  retries_at_front_ += retries.size();
  undecided_.insert(undecided_.begin(), std::move_iterator(retries.begin()),
                    std::move_iterator(retries.end()));

  open_ = PendingBatch::After(in_log_->batch->base());
  in_log_.reset();
}

// Shows and applies a batch. Its commands observe the store just before the closing effect.
void WritePath::Apply(PendingBatch durable, Commands& finished) {
  const Batch& batch = *durable.batch;
  timeline_.Show(batch);
  store_.ApplyKeyEffects(batch);

  const Revision before_closing = batch.closed() ? batch.revision() - 1 : batch.revision();
  const AppliedState applied{.store = store_, .revision = before_closing, .time = batch.time()};
  Commands continuing;
  for (std::unique_ptr<Command>& command : durable.commands) {
    if (command->status.ok()) command->Observe(applied);
    command->retried = false;
    if (command->continues) {
      continuing.push_back(std::move(command));
    } else {
      finished.push_back(std::move(command));
    }
  }
  // The first of them gets most of a round's work budget, so they take turns at being first.
  if (!continuing.empty()) std::ranges::rotate(continuing, continuing.begin() + 1);
  std::ranges::move(continuing, std::back_inserter(undecided_));

  store_.ApplyClosingEffect(batch);
  durable.batch->ForgetJobEffects();
  timeline_.MarkApplied(std::move(durable.batch));
}

}  // namespace coppice
