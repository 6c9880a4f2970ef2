// All that storage asks of a file system. posix.cc implements it, and tests use a simulated disk
// that loses what was not synced.
//
// Nothing is durable until it is synced: a file's bytes by File::Sync, and its name by
// Directory::Sync. Errors name the file, and have these codes:
//   RESOURCE_EXHAUSTED   the disk or the quota is full, or descriptors have run out
//   DATA_LOSS            a sync failed: earlier writes may be gone, and a retry cannot tell
//   UNAVAILABLE          anything else
// Any thread may call any method.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace coppice {

class File {
 public:
  virtual ~File() = default;

  virtual const std::string& path() const = 0;
  virtual absl::StatusOr<uint64_t> Size() const = 0;
  // Fills all of `into`, or fails.
  virtual absl::Status Read(uint64_t offset, std::span<char> into) const = 0;
  // After an error, any part of `bytes` may have been written.
  virtual absl::Status Write(uint64_t offset, std::string_view bytes) = 0;
  virtual absl::Status Truncate(uint64_t size) = 0;
  virtual absl::Status Sync() = 0;
};

// The file system that a directory is on.
struct Volume {
  uint64_t total_bytes = 0;
  uint64_t free_bytes = 0;      // What this user may still fill, not counting the reserve.
  uint64_t reserved_bytes = 0;  // What Directory::Reserve holds at present.
  // Whether a write has found the volume full since the reserve was last at its full size.
  bool write_found_it_full = false;
};

class Directory {
 public:
  enum class Mode {
    kRead,           // Reads a file that exists.
    kUpdate,         // Reads and writes a file that exists.
    kCreateOrEmpty,  // Reads and writes a new file, or one that exists and is emptied first.
  };

  virtual ~Directory() = default;

  virtual const std::string& path() const = 0;
  std::string PathOf(const std::string& name) const { return path() + "/" + name; }

  virtual absl::StatusOr<std::vector<std::string>> List() const = 0;
  virtual absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name, Mode mode) = 0;
  // Replaces `to` atomically.
  virtual absl::Status Rename(const std::string& from, const std::string& to) = 0;
  virtual absl::Status Remove(const std::string& name) = 0;
  virtual absl::Status Sync() = 0;

  // Returns nothing if the file system does not tell its size.
  virtual std::optional<Volume> MeasureVolume() const = 0;
  // Keeps this much of the volume from other programs, or as much as it can. A write in this
  // directory that finds the volume full takes what it needs from there.
  virtual void Reserve(uint64_t bytes) = 0;

  // Durably keeps the files, as they are now, in a new folder inside this one. Returns its path.
  virtual absl::StatusOr<std::string> Preserve(std::span<const std::string> names) = 0;
};

// Opens a directory of the real file system, and locks it against other processes for as long as
// the result lives. With `create`, it is made if it is missing. If root makes files in another
// user's directory, they belong to that user.
absl::StatusOr<std::unique_ptr<Directory>> LockDirectory(const std::string& path, bool create);

// Opens a file of the real file system that is outside the data directory, such as a backup.
absl::StatusOr<std::unique_ptr<File>> OpenForReading(const std::string& path);

}  // namespace coppice
