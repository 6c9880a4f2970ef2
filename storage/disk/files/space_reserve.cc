#include "storage/disk/files/space_reserve.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

namespace coppice {
namespace {

// Even a tiny write gets this much, because a file system needs blocks for its own records too.
constexpr uint64_t kMinReleasedBytes = 16 << 10;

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
                .reserved_bytes = held_bytes_,
                .write_found_it_full = write_found_it_full_};
}

void SpaceReserve::Resize(uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  if (bytes <= held_bytes_) {
    ShrinkTo(bytes);
    write_found_it_full_ = false;
    return;
  }

  const std::optional<Volume> volume = MeasureLocked();
  const uint64_t possible = volume ? std::min(bytes, held_bytes_ + volume->free_bytes) : bytes;
  int error = 0;
  if (possible > held_bytes_) error = GrowTo(possible);

  // Any other error, such as a file system without fallocate, does not mean that room is short.
  const bool lacks_room = possible < bytes || error == ENOSPC || error == EDQUOT;
  if (!lacks_room) write_found_it_full_ = false;
}

bool SpaceReserve::Release(uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  write_found_it_full_ = true;
  const uint64_t held_before = held_bytes_;
  const uint64_t wanted = std::max(bytes, kMinReleasedBytes);
  ShrinkTo(held_bytes_ - std::min(held_bytes_, wanted));
  return held_bytes_ < held_before;
}

int SpaceReserve::GrowTo(uint64_t bytes) {
  if (file_ < 0) {
    file_ = openat(directory_, ".", O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file_ < 0) return errno;
  }

  const auto old_size = static_cast<off_t>(held_bytes_);
  const auto added = static_cast<off_t>(bytes - held_bytes_);
  if (fallocate(file_, /*mode=*/0, old_size, added) != 0) {
    const int error = errno;
    // The call may have taken some of the blocks before it failed, so give those back.
    [[maybe_unused]] const int ignored = ftruncate(file_, old_size);
    return error;
  }
  held_bytes_ = bytes;
  return 0;
}

void SpaceReserve::ShrinkTo(uint64_t bytes) {
  if (bytes >= held_bytes_) return;
  if (ftruncate(file_, static_cast<off_t>(bytes)) != 0) return;
  held_bytes_ = bytes;
}

}  // namespace coppice
