// Reads a ByteFile one line at a time, with a bound on the length of a line.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "absl/status/status.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// The most that any reader holds of one line or record. The largest value fits with every byte
// escaped.
inline constexpr std::size_t kMaxRecordBytes = 32 << 20;

// The error for a line or record past kMaxRecordBytes.
absl::Status RecordTooLong(std::uint64_t line);

// The first CR or LF from `position` on, or the text's size.
std::size_t FindLineEnding(std::string_view text, std::size_t position);

// The line ending with which `rest` must begin, unless it is empty.
inline std::string_view LineEndingAt(std::string_view rest) {
  return rest.substr(0, rest.starts_with("\r\n") ? 2 : 1);
}

// Reads lines that end in LF, CRLF or CR.
class LineReader {
 public:
  explicit LineReader(const ByteFile& file) : cursor_(file) {}

  // False: there are no more, or status() has failed.
  bool Next();

  // Both last until Next. The last line's ending may be empty.
  std::string_view line() const { return line_; }
  std::string_view ending() const { return ending_; }
  // From 1.
  std::uint64_t number() const { return number_; }
  const absl::Status& status() const { return status_; }

 private:
  Cursor cursor_;
  std::string_view line_;
  std::string_view ending_;
  std::uint64_t number_ = 0;
  absl::Status status_;
};

}  // namespace coppice::cli
