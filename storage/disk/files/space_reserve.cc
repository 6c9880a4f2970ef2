#include "storage/disk/files/space_reserve.h"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

namespace coppice {
namespace {

// A file system needs some blocks for its own records too.
constexpr uint64_t kSmallestPiece = 16 << 10;

}  // namespace

SpaceReserve::~SpaceReserve() {
  if (file_ >= 0) close(file_);
}

std::optional<Volume> SpaceReserve::Measure() const {
  const std::lock_guard lock(mutex_);
  return MeasureLocked();
}

std::optional<Volume> SpaceReserve::MeasureLocked() const {
  struct statvfs volume{};
  if (fstatvfs(directory_, &volume) != 0 || volume.f_blocks == 0) return std::nullopt;
  return Volume{.total_bytes = volume.f_blocks * volume.f_frsize,
                .free_bytes = volume.f_bavail * volume.f_frsize,
                .reserved_bytes = bytes_,
                .ran_out = ran_out_};
}

void SpaceReserve::Resize(uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  if (bytes <= bytes_) {
    Shrink(bytes);
    ran_out_ = false;
    return;
  }
  const std::optional<Volume> volume = MeasureLocked();
  const uint64_t possible = volume ? std::min(bytes, bytes_ + volume->free_bytes) : bytes;
  const int error = possible > bytes_ ? Grow(possible) : 0;
  if (possible == bytes && error != ENOSPC && error != EDQUOT) ran_out_ = false;
}

bool SpaceReserve::GiveUp(uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  ran_out_ = true;
  const uint64_t before = bytes_;
  Shrink(bytes_ - std::min(bytes_, std::max(bytes, kSmallestPiece)));
  return bytes_ < before;
}

int SpaceReserve::Grow(uint64_t bytes) {
  if (file_ < 0) file_ = openat(directory_, ".", O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
  if (file_ < 0) return errno;
  if (fallocate(file_, 0, static_cast<off_t>(bytes_), static_cast<off_t>(bytes - bytes_)) == 0) {
    bytes_ = bytes;
    return 0;
  }
  const int error = errno;
  // It may have got a part.
  [[maybe_unused]] const int ignored = ftruncate(file_, static_cast<off_t>(bytes_));
  return error;
}

void SpaceReserve::Shrink(uint64_t bytes) {
  if (bytes < bytes_ && ftruncate(file_, static_cast<off_t>(bytes)) == 0) bytes_ = bytes;
}

}  // namespace coppice
