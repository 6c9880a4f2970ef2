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

  // Returns nothing if the file system does not tell its size.
  std::optional<Volume> Measure() const;

  // Holds `bytes`, or as many as the volume allows. On a file system that cannot reserve blocks,
  // the reserve stays empty.
  void Resize(uint64_t bytes);

  // Frees room for a write of `bytes` that found the volume full. Returns false if it could free
  // none.
  bool Release(uint64_t bytes);

 private:
  // The caller of these three must hold `mutex_`. GrowTo returns an errno value, or 0.
  int GrowTo(uint64_t bytes);
  void ShrinkTo(uint64_t bytes);
  std::optional<Volume> MeasureLocked() const;

  const int directory_;

  mutable std::mutex mutex_;  // Guards the members below.
  int file_ = -1;             // The descriptor of the file, which is made when first needed.
  uint64_t held_bytes_ = 0;
  bool write_found_it_full_ = false;  // See Volume::write_found_it_full.
};

}  // namespace coppice
