// How much more data the log may take in this round of the combiner. Only the combiner uses it.
#pragma once

#include <absl/status/status.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace coppice {

class DiskBudget {
 public:
  // About what a record takes beside its key and value.
  static constexpr size_t kRecordOverheadBytes = 24;

  // `room` is the bytes that the log has left for data. `unlogged` is the bytes that are decided
  // but not written yet, which that measurement could not see.
  void StartRound(uint64_t room, uint64_t unlogged) { room_ = room - std::min(room, unlogged); }

  bool HasRoomFor(size_t bytes) const { return bytes <= room_; }

  // Returns false, and spends nothing, if there is no room for `bytes`.
  [[nodiscard]] bool TrySpend(size_t bytes) {
    if (!HasRoomFor(bytes)) {
      refused_bytes_ = bytes;
      return false;
    }
    room_ -= bytes;
    return true;
  }

  // The size of the last write that was refused since the last call, or 0.
  size_t TakeRefusedBytes() { return std::exchange(refused_bytes_, 0); }

  // The error for a write that TrySpend refused.
  static absl::Status Refusal() {
    return absl::ResourceExhaustedError(
        "the disk is full, but for the reserve that checkpoints, deletes and acks need; delete "
        "keys, purge jobs, drop snapshots or forks, or make the volume larger");
  }

 private:
  uint64_t room_ = UINT64_MAX;
  size_t refused_bytes_ = 0;
};

}  // namespace coppice
