#include "client/cli/io/atomic_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "client/cli/io/text.h"

namespace coppice::cli {

namespace fs = std::filesystem;

AtomicFile::~AtomicFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (!partial_path_.empty()) unlink(partial_path_.c_str());
}

absl::Status AtomicFile::Open(const std::string& path) {
  // The file is written where any link points, and never replaces a directory or a device.
  std::error_code error;
  path_ = fs::weakly_canonical(fs::absolute(path, error), error);
  if (path_.empty()) path_ = path;
  if (const auto status = fs::status(path, error);
      fs::exists(status) && !fs::is_regular_file(status)) {
    return absl::FailedPreconditionError(fmt::format("'{}' is not a regular file", Escape(path)));
  }
  std::string partial = fs::path(path_).parent_path() / ".coppice-partial-XXXXXX";
  descriptor_ = mkostemp(partial.data(), O_CLOEXEC);
  if (descriptor_ < 0) return Failure();
  partial_path_ = partial;
  return absl::OkStatus();
}

absl::Status AtomicFile::Append(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor_, bytes.data(), bytes.size());
    if (count < 0) return Failure();
    bytes.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status AtomicFile::Commit() {
  if (fsync(descriptor_) != 0) return Failure();
  if (rename(partial_path_.c_str(), path_.c_str()) != 0) return Failure();
  partial_path_.clear();
  close(descriptor_);

  // The new name is on disk only once the directory is synced.
  descriptor_ = open(fs::path(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor_ < 0) return Failure();
  if (fsync(descriptor_) != 0) return Failure();
  return absl::OkStatus();
}

absl::Status AtomicFile::Failure() const {
  const char* cause = std::strerror(errno);
  return absl::UnknownError(fmt::format("cannot write '{}': {}", Escape(path_), cause));
}

}  // namespace coppice::cli
