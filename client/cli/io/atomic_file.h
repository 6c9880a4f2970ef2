// Writes a file, such as a backup, so that it appears whole or not at all.
#pragma once

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace coppice::cli {

// A file that gets its name only when it is whole and on disk. Until then, and after any failure,
// whatever had that name is untouched. Only its owner can read it.
class AtomicFile {
 public:
  AtomicFile() = default;
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;
  ~AtomicFile();

  absl::Status Open(const std::string& path);
  absl::Status Append(std::string_view bytes);
  absl::Status Commit();

 private:
  absl::Status Failure() const;

  std::string path_;
  std::string partial_path_;
  int descriptor_ = -1;
};

}  // namespace coppice::cli
