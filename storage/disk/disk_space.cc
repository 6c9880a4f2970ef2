#include "storage/disk/disk_space.h"

#include <algorithm>
#include <utility>

#include "storage/structures/memory/heap.h"

namespace coppice {
namespace {

using std::chrono::steady_clock;

constexpr uint64_t kMarginOfTinyVolume = 128 << 10;
constexpr uint64_t kMarginOfLargeVolume = 16 << 20;
// Of a larger reserve, the rest is only counted. What is held shows in `df`, but not in `du`.
constexpr uint64_t kMostHeld = 64 << 20;
constexpr uint64_t kHeldInStepsOf = 64 << 10;
// One of this size takes about a second. Requests do not wait for a longer one.
constexpr uint64_t kLargestCheckpointToWaitFor = 256 << 20;
// So long, another program's writes may go unnoticed.
constexpr auto kMeasurementLasts = std::chrono::milliseconds(10);

}  // namespace

LogSpace::Room DiskSpace::Measure() {
  const std::lock_guard lock(mutex_);
  checkpointed_since_asked_ = false;
  if (steady_clock::now() - measured_at_ >= kMeasurementLasts) MeasureVolume();
  return RoomLeft();
}

bool DiskSpace::TryReclaim(uint64_t unlogged, std::function<void()> done) {
  const std::lock_guard lock(mutex_);
  if (NextCheckpointBytes() > kLargestCheckpointToWaitFor) return false;
  const bool room_is_changing = checkpointing_ || checkpointed_since_asked_;
  if (!room_is_changing && !IsCheckpointWorthwhile(unlogged)) return false;
  checkpointer_.Request([done = std::move(done)](const auto&) { done(); });
  return true;
}

void DiskSpace::NoteRefusal(size_t bytes) {
  const std::lock_guard lock(mutex_);
  // A large request may be refused while there is room for its every part.
  if (bytes <= RoomLeft().for_data) return;
  room_wanted_ = bytes;
  SetFull(true);
}

void DiskSpace::Tick() {
  const std::lock_guard lock(mutex_);
  if (checkpointing_) return;
  RefillReserve();
  const uint64_t room = RoomLeft().for_data;
  const bool is_short = room < room_wanted_;
  // Early, so that the other half is there for the writes that come meanwhile.
  const bool half_is_used = checkpointer_.log_bytes() / 2 >= room;
  const bool checkpoints = (is_short || half_is_used) && IsCheckpointWorthwhile(/*unlogged=*/0);
  if (checkpoints) checkpointer_.Request(nullptr);
  if (!is_short || !checkpoints) SetFull(is_short);
}

void DiskSpace::BeforeCheckpoint() {
  const std::lock_guard lock(mutex_);
  MeasureVolume();
  if (volume_ && volume_->reserved_bytes > margin()) directory_.Reserve(margin());
  MeasureVolume();
  checkpointing_ = true;
}

void DiskSpace::AfterCheckpoint() {
  const std::lock_guard lock(mutex_);
  checkpointing_ = false;
  checkpointed_since_asked_ = true;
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
  const uint64_t held = std::min(NextCheckpointBytes() + margin(), kMostHeld);
  directory_.Reserve(held / kHeldInStepsOf * kHeldInStepsOf);
  MeasureVolume();
}

void DiskSpace::MeasureVolume() {
  measured_at_ = steady_clock::now();
  // First, so that a write between the two counts twice rather than not at all.
  const uint64_t logged = log_.bytes_written();
  const std::optional<Volume> volume = directory_.MeasureVolume();
  // The room that a checkpoint is filling must not count both as used and as needed for it.
  if (checkpointing_ && volume && !volume->ran_out) return;
  volume_ = volume;
  logged_when_measured_ = logged;
}

LogSpace::Room DiskSpace::RoomLeft() const {
  if (!volume_) return {};
  const uint64_t checkpoint = NextCheckpointBytes();
  const uint64_t reserve = checkpoint + margin();
  uint64_t available = std::min(volume_->reserved_bytes, reserve);
  // A quota can run out while the volume has room.
  if (!volume_->ran_out) available += volume_->free_bytes;
  available -= std::min(available, log_.bytes_written() - logged_when_measured_);
  return {.for_data = (available - std::min(available, reserve)) / 2,
          .reserve_is_low = available < checkpoint + margin() / 2};
}

// It grows with the checkpoint, since it must last for as long as that takes to write.
uint64_t DiskSpace::margin() const {
  return std::max(std::clamp(volume_->total_bytes / 16, kMarginOfTinyVolume, kMarginOfLargeVolume),
                  NextCheckpointBytes() / 8);
}

// It has no more than the last one and the log, and it is smaller than the data in memory. Unlike
// the log, it has each key's revision. A range that a fork has lost is the exception to both: the
// log has only its ends, but the fork's difference from its source lists every key.
uint64_t DiskSpace::NextCheckpointBytes() const {
  const uint64_t logged = checkpointer_.log_bytes();
  const uint64_t grown = checkpointer_.checkpoint_bytes() + logged + logged / 4;
  return std::min<uint64_t>(grown, heap::LiveBytes()) + checkpointer_.erased_key_bytes();
}

// Even a few bytes of log may have deleted much, but then checkpoints must not follow each other
// without a pause.
bool DiskSpace::IsCheckpointWorthwhile(uint64_t unlogged) const {
  const uint64_t logged = checkpointer_.log_bytes() + unlogged;
  if (!volume_ || logged == 0 || checkpointer_.has_just_failed()) return false;
  return logged >= margin() / 4 || checkpointer_.has_rested();
}

void DiskSpace::SetFull(bool full) {
  if (!full) room_wanted_ = 1;
  if (is_full_.exchange(full) == full) return;
  if (full) {
    report_(
        Severity::kError,
        "the disk is full, so writes that add data are refused; deletes, leases and acks go on");
  } else {
    report_(Severity::kInfo, "the disk has room again");
  }
}

}  // namespace coppice
