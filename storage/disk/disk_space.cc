#include "storage/disk/disk_space.h"

#include <algorithm>
#include <utility>

#include "storage/structures/memory/heap.h"
#include "storage/structures/two_three_tree/live_keys.h"

namespace coppice {
namespace {

using std::chrono::steady_clock;

// The margin is a sixteenth of the volume, within these bounds, or an eighth of the next checkpoint
// if that is more.
constexpr uint64_t kMarginsPerVolume = 16;
constexpr uint64_t kMarginOfTinyVolume = 128 << 10;
constexpr uint64_t kMarginOfLargeVolume = 16 << 20;
constexpr uint64_t kMarginsPerCheckpoint = 8;

// The directory holds at most this much of the reserve, and the rest is only counted. What it holds
// shows in `df`, but not in `du`.
constexpr uint64_t kMaxHeldBytes = 64 << 20;
constexpr uint64_t kHeldBytesStep = 64 << 10;

// A checkpoint of this size takes about a second. Requests do not wait for a longer one.
constexpr uint64_t kLargestCheckpointToWaitFor = 256 << 20;

// Another program's writes may go unnoticed for this long.
constexpr auto kMaxMeasurementAge = std::chrono::milliseconds(10);

uint64_t SubtractOrZero(uint64_t from, uint64_t amount) { return from - std::min(from, amount); }

}  // namespace

LogSpace::Room DiskSpace::Measure() {
  const std::lock_guard lock(mutex_);
  if (checkpoint_state_ == CheckpointState::kJustEnded) checkpoint_state_ = CheckpointState::kIdle;
  if (steady_clock::now() - measured_at_ >= kMaxMeasurementAge) MeasureVolume();
  return RoomLeft();
}

bool DiskSpace::TryReclaim(uint64_t unlogged, std::function<void()> done) {
  const std::lock_guard lock(mutex_);
  if (NextCheckpointBytes() > kLargestCheckpointToWaitFor) return false;

  // The caller's measurement is then out of date, so it should wait and measure again.
  const bool room_is_changing = checkpoint_state_ != CheckpointState::kIdle;
  if (!room_is_changing && !IsCheckpointWorthwhile(unlogged)) return false;

  checkpointer_.Request([done = std::move(done)](const auto&) { done(); });
  return true;
}

void DiskSpace::NoteRefusal(size_t bytes) {
  const std::lock_guard lock(mutex_);
  // A large request may be refused although each of its parts has room. The disk is not full then.
  if (bytes <= RoomLeft().for_data) return;
  room_wanted_ = bytes;
  SetFull(true);
}

void DiskSpace::Tick() {
  const std::lock_guard lock(mutex_);
  if (checkpoint_state_ == CheckpointState::kRunning) return;
  RefillReserve();

  const uint64_t room = RoomLeft().for_data;
  const bool lacks_room = room < room_wanted_;
  // A checkpoint starts early, so that the other half is there for the writes that come meanwhile.
  const bool half_is_used = checkpointer_.log_bytes() / 2 >= room;
  const bool starts_checkpoint =
      (lacks_room || half_is_used) && IsCheckpointWorthwhile(/*unlogged=*/0);
  if (starts_checkpoint) checkpointer_.Request(/*done=*/nullptr);

  // The checkpoint may make the room that is lacking, so AfterCheckpoint decides if the disk is
  // full.
  if (lacks_room && starts_checkpoint) return;
  SetFull(lacks_room);
}

void DiskSpace::BeforeCheckpoint() {
  const std::lock_guard lock(mutex_);
  MeasureVolume();
  if (volume_ && volume_->reserved_bytes > MarginBytes()) directory_.Reserve(MarginBytes());
  MeasureVolume();
  checkpoint_state_ = CheckpointState::kRunning;
}

void DiskSpace::AfterCheckpoint() {
  const std::lock_guard lock(mutex_);
  checkpoint_state_ = CheckpointState::kJustEnded;
  RefillReserve();
  SetFull(RoomLeft().for_data < room_wanted_);
}

std::optional<uint64_t> DiskSpace::free_bytes() const {
  const std::optional<Volume> volume = directory_.MeasureVolume();
  if (!volume) return std::nullopt;
  return volume->free_bytes + volume->reserved_bytes;
}

void DiskSpace::RefillReserve() {
  MeasureVolume();
  if (!volume_) return;

  const uint64_t held = std::min(NextCheckpointBytes() + MarginBytes(), kMaxHeldBytes);
  directory_.Reserve(held - held % kHeldBytesStep);
  MeasureVolume();
}

void DiskSpace::MeasureVolume() {
  measured_at_ = steady_clock::now();
  // The log is read first, so that a write between the two readings counts twice rather than not at
  // all.
  const uint64_t logged = log_.bytes_written();
  const std::optional<Volume> volume = directory_.MeasureVolume();

  // The room that a checkpoint is filling must not count both as used and as needed for it. So the
  // measurement from before the checkpoint stays in use, unless a write has found the volume full.
  if (checkpoint_state_ == CheckpointState::kRunning && volume && !volume->write_found_it_full) {
    return;
  }
  volume_ = volume;
  logged_when_measured_ = logged;
}

LogSpace::Room DiskSpace::RoomLeft() const {
  if (!volume_) return Room();  // Nothing is known of the volume, so there is no limit.
  const uint64_t checkpoint = NextCheckpointBytes();
  const uint64_t reserve = checkpoint + MarginBytes();

  uint64_t available = std::min(volume_->reserved_bytes, reserve);
  // A quota can run out while the volume has room, so the free bytes do not count after a failure.
  if (!volume_->write_found_it_full) available += volume_->free_bytes;
  const uint64_t logged_since_measured = log_.bytes_written() - logged_when_measured_;
  available = SubtractOrZero(available, logged_since_measured);

  // New data needs room twice: in the log, and in the next checkpoint.
  return {.for_data = SubtractOrZero(available, reserve) / 2,
          .reserve_is_low = available < checkpoint + MarginBytes() / 2};
}

// The margin grows with the checkpoint, since it must last for as long as that takes to write.
uint64_t DiskSpace::MarginBytes() const {
  const uint64_t for_volume = std::clamp(volume_->total_bytes / kMarginsPerVolume,
                                         kMarginOfTinyVolume, kMarginOfLargeVolume);
  return std::max(for_volume, NextCheckpointBytes() / kMarginsPerCheckpoint);
}

// There are two bounds. The next checkpoint holds no more than the last one and the log together,
// and it is smaller than the data in memory.
//
// A range that a fork has lost is the exception to both: the log has only its ends, but the fork's
// difference from its source lists every key.
uint64_t DiskSpace::NextCheckpointBytes() const {
  const uint64_t logged = checkpointer_.log_bytes();
  // Unlike the log, a checkpoint stores each key's revision. A quarter more allows for that.
  const uint64_t for_revisions = logged / 4;
  const uint64_t bound_by_files = checkpointer_.checkpoint_bytes() + logged + for_revisions;
  // A fork's rows may repeat its source's keys, whole, which the key order holds in far less room.
  const uint64_t bound_by_memory = heap::LiveBytes() + two_three_tree::LiveKeyBytes();
  return std::min(bound_by_files, bound_by_memory) + checkpointer_.erased_key_bytes();
}

bool DiskSpace::IsCheckpointWorthwhile(uint64_t unlogged) const {
  const uint64_t logged = checkpointer_.log_bytes() + unlogged;
  if (!volume_ || logged == 0 || checkpointer_.is_pausing_after_failure()) return false;

  // Even a short log may have deleted much. But checkpoints for short logs must not follow each
  // other without a pause.
  const bool log_is_long = logged >= MarginBytes() / 4;
  return log_is_long || checkpointer_.pause_is_over();
}

void DiskSpace::SetFull(bool full) {
  if (!full) room_wanted_ = kAnyRoom;
  const bool was_full = is_full_.exchange(full);
  if (full == was_full) return;

  if (full) {
    report_(
        Severity::kError,
        "the disk is full, so writes that add data are refused; deletes, leases and acks go on");
  } else {
    report_(Severity::kInfo, "the disk has room again");
  }
}

}  // namespace coppice
