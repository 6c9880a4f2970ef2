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

// The salt of the manifest and of images. Only segments of the log have a random one.
inline constexpr uint64_t kNoSalt = 0;

// Returns the bytes that a file starts with. A frame's header is valid only at its own offset, and
// only with the file's salt. With a secret salt, no stored value can pass for a header.
std::string Preamble(Magic magic, uint64_t salt);

// Two numbers in a frame's header, whose meaning is up to the kind of file.
struct FrameLabel {
  uint32_t tag = 0;
  uint64_t mark = 0;
};

// Empties `buffer`, and leaves room in it for a header. Append the payload, and then call
// SealFrame.
inline void BeginFrame(std::string& buffer) { buffer.assign(kFrameHeaderBytes, '\0'); }

// Fills in the header, for a frame that will be written at `offset` of a file with that salt.
void SealFrame(std::string& buffer, FrameLabel label, uint64_t salt, uint64_t offset);

// A frame whose header was read and is valid. Its payload may still be damaged or cut short.
struct Frame {
  uint64_t end() const { return offset + kFrameHeaderBytes + payload_bytes; }

  uint64_t offset;
  uint32_t payload_bytes;
  FrameLabel label;
  uint64_t payload_checksum;
};

// Reads frames through a buffer. A copy of the reader has a buffer of its own, so give each thread
// a copy. An error status means that the file system failed. Bytes that could be read but are not
// valid give an empty optional instead.
class FrameReader {
 public:
  // Reads the preamble, and returns FAILED_PRECONDITION if the format is newer than ours. Each read
  // of the file asks for at least `read_ahead` bytes, or for all that are left. The file must
  // outlive the reader.
  static absl::StatusOr<FrameReader> Open(const File& file, Magic magic, size_t read_ahead);

  const std::string& path() const { return file_->path(); }
  uint64_t size() const { return size_; }
  uint64_t salt() const { return salt_; }
  uint32_t format() const { return format_; }
  // Frames can be read even if the preamble is damaged, provided that its salt is intact.
  bool has_valid_preamble() const { return has_valid_preamble_; }

  // Returns the frame whose header is exactly at `offset`.
  absl::StatusOr<std::optional<Frame>> FrameAt(uint64_t offset);
  // Returns the first frame with a valid header at or after `offset`.
  absl::StatusOr<std::optional<Frame>> FindFrame(uint64_t offset);
  // Returns the payload if its checksum matches. The bytes are valid until the next read.
  absl::StatusOr<std::optional<std::string_view>> Payload(const Frame& frame);

 private:
  FrameReader(const File& file, uint64_t size, size_t read_ahead)
      : file_(&file), size_(size), read_ahead_(read_ahead) {}

  // The range must lie within the file.
  absl::StatusOr<std::string_view> ReadBytes(uint64_t offset, size_t count);

  const File* file_;
  uint64_t size_;
  size_t read_ahead_;
  uint64_t salt_ = 0;
  uint32_t format_ = 0;
  bool has_valid_preamble_ = false;
  std::string buffer_;
  uint64_t buffer_offset_ = 0;  // Where in the file the bytes of `buffer_` start.
};

}  // namespace coppice
