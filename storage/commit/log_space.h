// The interface to the room that the log has left. It is all that the write path knows of volumes
// and checkpoints. The combiner calls it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

namespace coppice {

class LogSpace {
 public:
  // Part of the volume is a reserve for the writes that add no data, such as deletes and acks.
  struct Room {
    uint64_t for_data = UINT64_MAX;  // The bytes that writes that add data may still log.
    bool reserve_is_low = false;     // The other writes have used up much of the reserve.
  };

  virtual Room Measure() = 0;

  // Starts to make room, if that may help and will not take long, and returns whether it did. If
  // so, it calls `done` from another thread when the attempt has ended, well or not. `unlogged` is
  // the bytes that are on their way to the log.
  virtual bool TryReclaim(uint64_t unlogged, std::function<void()> done) = 0;

  // Reports that a write of this size was refused for lack of room.
  virtual void NoteRefusal(size_t bytes) = 0;

 protected:
  ~LogSpace() = default;
};

}  // namespace coppice
