#include "storage/commit/write_path.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace coppice {
namespace {

// A batch takes no further command past these.
constexpr size_t kFullBatchEffects = 16384;
constexpr size_t kFullBatchBytes = 8 << 20;

size_t EffectsIn(const Batch& batch) {
  return batch.key_effects().size() + batch.job_effects().size();
}

size_t LogBytesOf(const Batch& batch) {
  return batch.bytes() + EffectsIn(batch) * DiskBudget::kRecordOverheadBytes;
}

}  // namespace

WritePath::WritePath(Store& store, Timeline& timeline, const Clock& clock, size_t max_memory,
                     std::unique_ptr<Log> log)
    : store_(store),
      timeline_(timeline),
      clock_(clock),
      budgets_{MemoryBudget(max_memory, store.feed())},
      open_{std::make_unique<Batch>(timeline.applied_revision(epoch::Guard()))},
      log_(std::move(log)),
      combiner_(
          [this](Commands& arrived, Commands& finished) { return Serve(arrived, finished); }) {
  store.queues().ServeFrom(clock());
  // Sets the alarm for the jobs that were recovered.
  store.queues().Wake(now_);
}

// The log goes first: its thread may still be inside the combiner's Nudge.
WritePath::~WritePath() { log_.reset(); }

void WritePath::Submit(std::unique_ptr<Command> command) {
  // The submitter would serve several long rounds, while its other connections wait.
  if (has_steps_left()) return Post(std::move(command));
  combiner_.Publish(std::move(command));
}

bool WritePath::Serve(Commands& arrived, Commands& finished) {
  std::ranges::move(arrived, std::back_inserter(waiting_));
  if (waits_for_room_ && room_reclaimed_.exchange(false)) StopWaitingForRoom();
  DecideWaiting();
  std::optional<Group> durable = TakeDurable(finished);
  // The log gets its next batch first, and writes while this thread applies.
  if (!in_log_ && !open_.empty()) SendOpenToLog();
  if (durable) Apply(*std::move(durable), finished);
  // A batch that had no need of the log.
  if (std::optional<Group> next = TakeDurable(finished)) Apply(*std::move(next), finished);
  Unpark();
  return (!waiting_.empty() && CanDecide()) || (!in_log_ && !open_.empty());
}

bool WritePath::CanDecide() const {
  const Batch& open = *open_.batch;
  return !open_.sealed && !open.closed() && !(in_log_ && in_log_->batch->closed()) &&
         EffectsIn(open) < kFullBatchEffects && open.bytes() < kFullBatchBytes;
}

void WritePath::DecideWaiting() {
  if (waiting_.empty() || !CanDecide()) return;
  budgets_.memory.Measure();
  budgets_.work.StartRound();
  MeasureLogSpace();
  now_ = std::max(now_, clock_());
  while (!waiting_.empty() && CanDecide()) {
    std::unique_ptr<Command> command = std::move(waiting_.front());
    waiting_.pop_front();
    Decide(std::move(command));
    // Or new writes would join their batch and fail it again, for as long as the disk is full.
    open_.sealed |= retries_ == 1 && !open_.empty();
    if (retries_ > 0) --retries_;
    if (waiting_.empty() || store_.queues().has_queues_to_wake()) Unpark();
  }
}

uint64_t WritePath::UnloggedBytes() const {
  return LogBytesOf(*open_.batch) + (in_log_ ? LogBytesOf(*in_log_->batch) : 0);
}

void WritePath::MeasureLogSpace() {
  const LogSpace::Room room = log_space_ != nullptr ? log_space_->Measure() : LogSpace::Room();
  budgets_.disk.StartRound(room.for_data, UnloggedBytes());
  if (room.reserve_is_low && !waits_for_room_) TryWaitForRoom(UnloggedBytes());
}

bool WritePath::TryWaitForRoom(uint64_t unlogged) {
  waits_for_room_ = log_space_->TryReclaim(unlogged, [this] {
    room_reclaimed_.store(true);
    combiner_.Nudge();
  });
  return waits_for_room_;
}

void WritePath::StopWaitingForRoom() {
  waits_for_room_ = false;
  waiting_.insert(waiting_.begin() + retries_, std::move_iterator(short_of_room_.begin()),
                  std::move_iterator(short_of_room_.end()));
  short_of_room_.clear();
}

void WritePath::Decide(std::unique_ptr<Command> command) {
  if (waits_for_room_ && !command->never_waits_for_room()) {
    return short_of_room_.push_back(std::move(command));
  }
  open_.batch->set_time(now_);
  budgets_.work.StartCommand();
  const uint64_t unlogged_before = UnloggedBytes();
  Draft draft(store_, in_log_ ? in_log_->batch.get() : nullptr, *open_.batch, budgets_, now_,
              !command->retried);
  command->status = command->Decide(draft);
  if (const size_t refused_bytes = budgets_.disk.TakeRefusal(); refused_bytes > 0) {
    if (TryWaitForRoom(unlogged_before)) {
      draft.AbandonAll();
      return short_of_room_.push_back(std::move(command));
    }
    log_space_->NoteRefusal(refused_bytes);
  }
  command->wrote = draft.wrote();
  SetContinues(*command, draft.continues());
  open_.sealed = draft.ends_batch();
  if (draft.waiter() == nullptr) return open_.commands.push_back(std::move(command));
  command->retried = false;
  parked_.emplace(draft.waiter(), std::move(command));
}

void WritePath::SetContinues(Command& command, bool continues) {
  if (command.continues == continues) return;
  command.continues = continues;
  if (continues) {
    ++continuing_;
  } else {
    --continuing_;
  }
}

void WritePath::Unpark() {
  Queues& queues = store_.queues();
  queues.Wake(now_);
  // Ahead of leases that have only just come.
  for (size_t place = retries_; const Waiter* waiter : queues.waiters().TakeWoken()) {
    waiting_.insert(waiting_.begin() + place++, std::move(parked_.extract(waiter).mapped()));
  }
}

void WritePath::SendOpenToLog() {
  in_log_ = std::exchange(open_, {std::make_unique<Batch>(open_.batch->revision())});
  if (log_ == nullptr || in_log_->batch->empty()) return log_answered_.store(true);
  log_->Append(*in_log_->batch, [this](absl::Status status) {
    log_status_ = std::move(status);
    log_answered_.store(true);
    combiner_.Nudge();
  });
}

std::optional<WritePath::Group> WritePath::TakeDurable(Commands& finished) {
  if (!log_answered_.load()) return std::nullopt;
  log_answered_.store(false);
  if (!log_status_.ok()) Discard(std::exchange(log_status_, {}), finished);
  return std::exchange(in_log_, std::nullopt);
}

// The open batch was decided on top of the one that failed, so both go. Writes fail, and the rest
// are decided again.
void WritePath::Discard(const absl::Status& error, Commands& finished) {
  Unpark();
  for (Batch* batch : {open_.batch.get(), in_log_->batch.get()}) {
    batch->Undo(batch->base(),
                [&](const JobEffect& effect) { store_.queues().Undo(effect, now_); });
  }
  Commands again;
  for (Group* group : {&*in_log_, &open_}) {
    for (std::unique_ptr<Command>& command : group->commands) {
      command->status = error;
      command->retried = true;
      if (command->wrote) SetContinues(*command, false);
      (command->wrote ? finished : again).push_back(std::move(command));
    }
  }
  retries_ += again.size();
  waiting_.insert(waiting_.begin(), std::move_iterator(again.begin()),
                  std::move_iterator(again.end()));
  open_ = {std::make_unique<Batch>(in_log_->batch->base())};
  in_log_.reset();
}

void WritePath::Apply(Group group, Commands& finished) {
  const Batch& batch = *group.batch;
  timeline_.Show(batch, batch.time());
  store_.ApplyKeyEffects(batch);
  const AppliedState applied{store_, batch.revision() - (batch.closed() ? 1 : 0), batch.time()};
  Commands continuing;
  for (std::unique_ptr<Command>& command : group.commands) {
    if (command->status.ok()) command->Observe(applied);
    command->retried = false;
    (command->continues ? continuing : finished).push_back(std::move(command));
  }
  // The first of them gets most of a round's work budget, so they take turns at being first.
  if (!continuing.empty()) std::ranges::rotate(continuing, continuing.begin() + 1);
  std::ranges::move(continuing, std::back_inserter(waiting_));
  store_.ApplyClosingEffect(batch);
  group.batch->ForgetJobEffects();
  timeline_.MarkApplied(std::move(group.batch));
}

}  // namespace coppice
