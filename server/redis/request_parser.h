// Splits a client's bytes into commands. A command is an array of bulk strings, such as
// "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n", or else an inline command on a line of its own.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/redis/words.h"

namespace coppice::redis {

class RequestParser {
 public:
  enum class Result {
    kCommand,
    kIncomplete,
    kMalformed,
    kHttp,  // A web page can make a browser send a request, with commands in its body.
  };

  // Of one command.
  struct Limits {
    size_t words;
    size_t bytes;
  };

  // Reads the command that `input` begins with, and then removes it from there. The words point
  // into the input, which it may change, and may be none. After kIncomplete, call it again with the
  // same bytes and more: it goes on where it was.
  Result Next(std::span<char>& input, Limits limits, Words& words);

  size_t held_bytes() const { return places_.capacity() * sizeof(Place); }

  // The reason of kMalformed.
  const std::string& error() const { return error_; }

 private:
  // Where a word is. It has no pointer, since the input may move before the command is whole.
  struct Place {
    size_t offset;
    size_t size;
  };

  Result NextArray(std::span<char>& input, Limits limits, Words& words);
  Result NextInline(std::span<char>& input, Limits limits, Words& words);

  // Each of these reads one part at `position_` and moves past it. If it cannot, it returns what
  // Next must return.
  std::optional<Result> ReadArrayHeader(std::string_view text, Limits limits);
  std::optional<Result> ReadBulkString(std::string_view text, Limits limits);
  std::optional<Result> ReadHeader(std::string_view text, char kind, int64_t& number);

  Result Malformed(std::string_view error);

  size_t position_ = 0;  // How far the command that is under way has been read.
  size_t expected_words_ = 0;
  std::vector<Place> places_;
  std::string error_;
};

}  // namespace coppice::redis
