// The layout that all our files share: a preamble, then checksummed frames. docs/formats.md has it
// byte by byte.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/disk/files/directory.h"

namespace coppice {

inline constexpr uint32_t kFormatVersion = 3;
inline constexpr size_t kPreambleBytes = 24;
inline constexpr size_t kFrameHeaderBytes = 32;

// Eight bytes that say what a file is.
using Magic = std::string_view;

// A frame's header is valid only at its own offset, and only with the file's salt. With a secret
// salt, no stored value can pass for one.
std::string Preamble(Magic magic, uint64_t salt);

// Two numbers in a frame's header, whose meaning is up to the kind of file.
struct FrameLabel {
  uint32_t tag = 0;
  uint64_t mark = 0;
};

// Makes `buffer` room for a header. Append the payload, and then call SealFrame.
inline void BeginFrame(std::string& buffer) { buffer.assign(kFrameHeaderBytes, '\0'); }
void SealFrame(std::string& buffer, FrameLabel label, uint64_t salt, uint64_t offset);

struct Frame {
  uint64_t end() const { return offset + kFrameHeaderBytes + payload_bytes; }

  uint64_t offset;
  uint32_t payload_bytes;
  FrameLabel label;
  uint64_t payload_checksum;
};

// Reads through a buffer. A copy has its own, so give each thread one. An error is the file
// system's; what is merely not valid comes back as nothing.
class FrameReader {
 public:
  // FAILED_PRECONDITION if the format is newer than ours. The file must outlive the reader.
  static absl::StatusOr<FrameReader> Open(const File& file, Magic magic, size_t read_ahead);

  const std::string& path() const { return file_->path(); }
  uint64_t size() const { return size_; }
  uint64_t salt() const { return salt_; }
  uint32_t format() const { return format_; }
  // If not, frames can still be tried.
  bool has_valid_preamble() const { return has_valid_preamble_; }

  absl::StatusOr<std::optional<Frame>> FrameAt(uint64_t offset);
  // The first valid header at or after `offset`.
  absl::StatusOr<std::optional<Frame>> FindFrame(uint64_t offset);
  // Valid until the next call.
  absl::StatusOr<std::optional<std::string_view>> Payload(const Frame& frame);

 private:
  FrameReader(const File& file, uint64_t size, size_t read_ahead)
      : file_(&file), size_(size), read_ahead_(read_ahead) {}

  absl::StatusOr<std::string_view> Bytes(uint64_t offset, size_t count);

  const File* file_;
  uint64_t size_;
  size_t read_ahead_;
  uint64_t salt_ = 0;
  uint32_t format_ = 0;
  bool has_valid_preamble_ = false;
  std::string buffer_;
  uint64_t buffer_offset_ = 0;
};

}  // namespace coppice
