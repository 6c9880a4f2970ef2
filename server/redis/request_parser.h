// Splits a client's bytes into commands: arrays of bulk strings, or inline lines.
#pragma once

#include <absl/container/inlined_vector.h>

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace coppice::redis {

using Words = absl::InlinedVector<std::string_view, 3>;

class RequestParser {
 public:
  enum class Result { kCommand, kIncomplete, kMalformed, kHttp };

  struct Limits {
    size_t words;
    size_t bytes;
  };

  // Reads the command that `input` begins with, and then removes it from there. The words point
  // into the input, which it may change, and may be none. After kIncomplete, call it again with the
  // same bytes and more: it goes on where it was.
  Result Next(std::span<char>& input, Limits limits, Words& words);

  size_t held_bytes() const { return places_.capacity() * sizeof(places_[0]); }

  // After kMalformed.
  const std::string& error() const { return error_; }

 private:
  Result NextInline(std::span<char>& input, Limits limits, Words& words);
  Result ReadHeader(std::string_view text, char kind, int64_t& number);
  Result Malformed(std::string error);

  size_t position_ = 0;
  size_t expected_words_ = 0;
  std::vector<std::pair<size_t, size_t>> places_;  // Offsets, since the input may move.
  std::string error_;
};

// Only a number's one plain spelling counts, as in Redis.
bool ParseInteger(std::string_view text, int64_t& number);

}  // namespace coppice::redis
