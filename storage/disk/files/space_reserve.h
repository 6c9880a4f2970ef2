// Room on a volume that other programs cannot take: the blocks of a file without a name. They are
// free again when the process ends, however it does. Any thread may call any method.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "storage/disk/files/directory.h"

namespace coppice {

class SpaceReserve {
 public:
  // `directory` is a descriptor that must stay open while this is used.
  explicit SpaceReserve(int directory) : directory_(directory) {}
  ~SpaceReserve();
  SpaceReserve(const SpaceReserve&) = delete;
  SpaceReserve& operator=(const SpaceReserve&) = delete;

  std::optional<Volume> Measure() const;

  // Grows as far as the volume allows. On a file system that cannot reserve blocks, it stays empty.
  void Resize(uint64_t bytes);

  // For a write of `bytes` that found the volume full. False if there is nothing left to give.
  bool GiveUp(uint64_t bytes);

 private:
  // These need the mutex. Grow returns an errno value, or 0.
  int Grow(uint64_t bytes);
  void Shrink(uint64_t bytes);
  std::optional<Volume> MeasureLocked() const;

  const int directory_;
  mutable std::mutex mutex_;
  int file_ = -1;
  uint64_t bytes_ = 0;
  bool ran_out_ = false;
};

}  // namespace coppice
