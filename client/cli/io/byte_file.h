// Input that can be read more than once, whether it comes from a file or a pipe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"

namespace coppice::cli {

// Bytes that can be read many times, in bounded memory: a regular file, or whatever was appended.
// Past a few megabytes, appended bytes go to a nameless file in $TMPDIR.
class ByteFile {
 public:
  // "-" is standard input. Anything but a regular file is read to its end now.
  // OUT_OF_RANGE: there are more than `max_bytes`.
  static absl::StatusOr<ByteFile> Open(
      const std::string& path, std::uint64_t max_bytes = std::numeric_limits<std::uint64_t>::max());

  // Not for one that Open returned.
  absl::Status Append(std::string_view bytes);

  // Adds `count` bytes from `offset` on to `bytes`, or as many as there are.
  absl::Status Read(std::uint64_t offset, std::size_t count, std::string& bytes) const;
  // Fills all of `room` with the bytes from `offset` on. There must be that many.
  absl::Status Fill(std::uint64_t offset, std::span<char> room) const;

  // Hides the first `count` bytes.
  void Skip(std::uint64_t count) { start_ += count; }

  // `observer` gets the offset of each Read.
  void Observe(std::function<void(std::uint64_t)> observer) { observer_ = std::move(observer); }

  std::uint64_t size() const { return file_bytes_ + tail_.size() - start_; }

 private:
  struct Closer {
    void operator()(std::FILE* file) const;
  };

  absl::Status AppendAll(int descriptor, std::uint64_t max_bytes);
  // Moves the tail to the file, and then adds `bytes` there.
  absl::Status Spill(std::string_view bytes);

  // The bytes are the file's and then the tail's, from start_ on. The file is used only through
  // its descriptor.
  std::unique_ptr<std::FILE, Closer> file_;
  std::uint64_t file_bytes_ = 0;
  std::string tail_;
  std::uint64_t start_ = 0;
  std::function<void(std::uint64_t)> observer_;
};

// A window that moves through a ByteFile.
class Cursor {
 public:
  explicit Cursor(const ByteFile& file) : file_(file) {}

  // What is read and not consumed. It lasts until the next Extend or Require.
  std::string_view window() const { return {buffer_.data() + consumed_, filled_ - consumed_}; }
  void Consume(std::size_t count) { consumed_ += count; }

  // Adds to the window. False: the file has ended, or status() has failed.
  bool Extend();
  // Extends the window to at least `count` bytes, if it can.
  bool Require(std::size_t count);

  const absl::Status& status() const { return status_; }

 private:
  const ByteFile& file_;
  std::uint64_t offset_ = 0;
  // It only grows, so that a read need not clear its room first. The first `filled_` bytes count.
  std::string buffer_;
  std::size_t filled_ = 0;
  std::size_t consumed_ = 0;
  absl::Status status_;
};

// How messages call the input at `path`.
std::string InputName(const std::string& path);

// Puts the input's name before an error's message.
absl::Status AboutInput(const std::string& path, const absl::Status& status);

}  // namespace coppice::cli
