// Finds where each record of a JSON file begins and ends, in bounded memory.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Cuts a JSON array, or values that follow each other, into single values. simdjson needs a whole
// value in memory, which the array may not fit. What is inside a value is left to the parser.
class JsonSplitter {
 public:
  explicit JsonSplitter(const ByteFile& file) : cursor_(file) {}

  // False: there are no more, or status() has failed.
  bool Next();

  // Lasts until Next.
  std::string_view value() const { return value_; }
  // Where the value begins.
  std::uint64_t line() const { return value_line_; }
  const absl::Status& status() const { return status_; }

 private:
  enum class Place { kOutside, kArrayStart, kAfterElement, kAfterComma };

  std::optional<char> SkipSpace();
  void CountLine(char byte);
  bool TakeValue();
  // Sets status(), and returns false for the caller to pass on.
  bool Fail(std::uint64_t line, std::string_view cause);

  Cursor cursor_;
  Place place_ = Place::kOutside;
  std::uint64_t line_ = 1;
  char previous_ = '\0';
  std::string_view value_;
  std::uint64_t value_line_ = 0;
  absl::Status status_;
};

}  // namespace coppice::cli
