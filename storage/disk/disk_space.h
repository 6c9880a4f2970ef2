// Keeps the volume from filling so far that nothing could be deleted any more.
//
// The room that is left is shared out like this:
//
//   | the next checkpoint | margin | new data in the log | the same data in that checkpoint |
//   |<------- the reserve -------->|
//
// Writes that add data stop at the reserve. Deletes, leases and acks go on in its margin, and a
// checkpoint gives back what they and overwrites have logged. The directory holds on to the
// reserve, so that another program that fills the volume does not take it.
//
// Any thread may call any method.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <utility>

#include "storage/commit/log_space.h"
#include "storage/disk/checkpoint/checkpointer.h"

namespace coppice {

class DiskSpace final : public LogSpace {
 public:
  // The constructor does not use the checkpointer, which may therefore be constructed afterwards.
  DiskSpace(Directory& directory, const FileLog& log, Checkpointer& checkpointer, Reporter report)
      : directory_(directory), log_(log), checkpointer_(checkpointer), report_(std::move(report)) {}

  Room Measure() override;
  bool TryReclaim(uint64_t unlogged, std::function<void()> done) override;
  void NoteRefusal(size_t bytes) override;

  // Refills the reserve, and starts a checkpoint in good time. Call it several times a second.
  void Tick();

  // The checkpointer calls these around each checkpoint, which gets the reserve but for its margin.
  void BeforeCheckpoint();
  void AfterCheckpoint();

  // Whether writes that add data are refused.
  bool is_full() const { return is_full_.load(); }
  // The free bytes of the volume, the reserve included. Returns nothing if the file system does not
  // tell.
  std::optional<uint64_t> free_bytes() const;

 private:
  enum class CheckpointState {
    kIdle,       // BeforeCheckpoint leads to kRunning, from here or from kJustEnded.
    kRunning,    // AfterCheckpoint leads to kJustEnded.
    kJustEnded,  // The write path has not seen the room that it made. Measure leads to kIdle.
  };

  // Unless a larger write has been refused, the disk is full only when it has no room at all.
  static constexpr uint64_t kAnyRoom = 1;

  // The caller of all these must hold `mutex_`.
  void RefillReserve();
  void MeasureVolume();
  Room RoomLeft() const;
  // Call it only if `volume_` is set.
  uint64_t MarginBytes() const;
  // An estimate of the size of the next checkpoint, which errs on the high side.
  uint64_t NextCheckpointBytes() const;
  // `unlogged` is the size of the writes that are on their way to the log.
  bool IsCheckpointWorthwhile(uint64_t unlogged) const;
  // Tells the operator if this is a change.
  void SetFull(bool full);

  Directory& directory_;
  const FileLog& log_;
  Checkpointer& checkpointer_;
  const Reporter report_;
  std::atomic<bool> is_full_{false};

  std::mutex mutex_;  // Guards the members below.
  // The last measurement, its time, and FileLog::bytes_written at that time.
  std::optional<Volume> volume_;
  std::chrono::steady_clock::time_point measured_at_;
  uint64_t logged_when_measured_ = 0;

  CheckpointState checkpoint_state_ = CheckpointState::kIdle;
  // The disk counts as full until there is this much room for data.
  uint64_t room_wanted_ = kAnyRoom;
};

}  // namespace coppice
