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
#include <mutex>
#include <optional>

#include "storage/commit/log_space.h"
#include "storage/disk/checkpoint/checkpointer.h"

namespace coppice {

class DiskSpace final : public LogSpace {
 public:
  // It does not use the checkpointer before one of its methods is called.
  DiskSpace(Directory& directory, const FileLog& log, Checkpointer& checkpointer, Reporter report)
      : directory_(directory), log_(log), checkpointer_(checkpointer), report_(std::move(report)) {}

  Room Measure() override;
  bool TryReclaim(uint64_t unlogged, std::function<void()> done) override;
  void NoteRefusal(size_t bytes) override;

  // Refills the reserve, and starts a checkpoint in good time. Call it several times a second.
  void Tick();

  // For the checkpointer.
  void BeforeCheckpoint();
  void AfterCheckpoint();

  // Whether writes that add data are refused.
  bool is_full() const { return is_full_.load(); }
  // With the reserve. Nothing if the file system does not tell.
  std::optional<uint64_t> free_bytes() const;

 private:
  // These need the mutex.
  void RefillReserve();
  void MeasureVolume();
  Room RoomLeft() const;
  uint64_t margin() const;
  uint64_t NextCheckpointBytes() const;
  bool IsCheckpointWorthwhile(uint64_t unlogged) const;
  void SetFull(bool full);

  Directory& directory_;
  const FileLog& log_;
  Checkpointer& checkpointer_;
  const Reporter report_;
  std::atomic<bool> is_full_{false};

  std::mutex mutex_;
  std::optional<Volume> volume_;
  std::chrono::steady_clock::time_point measured_at_;
  uint64_t logged_when_measured_ = 0;
  bool checkpointing_ = false;
  bool checkpointed_since_asked_ = false;  // Since the last call of Measure.
  uint64_t room_wanted_ = 1;               // It is full until there is this much.
};

}  // namespace coppice
