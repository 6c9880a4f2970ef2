#include "server/redis/request_parser.h"

#include <algorithm>
#include <utility>

#include "server/redis/inline_command.h"
#include "storage/base/plain_integer.h"

namespace coppice::redis {
namespace {

constexpr size_t kMaxInlineBytes = 64 << 10;
constexpr size_t kMaxHeaderBytes = 24;
constexpr size_t kLineEndBytes = 2;
// After a command with more words, their room is freed.
constexpr size_t kKeptPlaces = 64;

constexpr char kArrayMark = '*';
constexpr char kBulkMark = '$';

constexpr std::string_view kBadArrayLength = "invalid multibulk length";
constexpr std::string_view kBadBulkLength = "invalid bulk length";
constexpr std::string_view kInlineTooLong = "too big inline request";

}  // namespace

RequestParser::Result RequestParser::Next(std::span<char>& input, Limits limits, Words& words) {
  words.clear();
  if (input.empty()) return Result::kIncomplete;
  if (input[0] == kArrayMark) return NextArray(input, limits, words);
  return NextInline(input, limits, words);
}

RequestParser::Result RequestParser::NextArray(std::span<char>& input, Limits limits,
                                               Words& words) {
  const std::string_view text(input.data(), input.size());
  if (position_ == 0) {
    if (const std::optional<Result> stop = ReadArrayHeader(text, limits)) return *stop;
  }
  while (places_.size() < expected_words_) {
    if (const std::optional<Result> stop = ReadBulkString(text, limits)) return *stop;
  }

  for (const Place& place : places_) words.push_back(text.substr(place.offset, place.size));
  places_.clear();
  if (places_.capacity() > kKeptPlaces) places_.shrink_to_fit();
  input = input.subspan(position_);
  position_ = 0;
  return Result::kCommand;
}

inline std::optional<RequestParser::Result> RequestParser::ReadArrayHeader(std::string_view text,
                                                                           Limits limits) {
  int64_t count = 0;
  if (const std::optional<Result> stop = ReadHeader(text, kArrayMark, count)) return stop;
  if (std::cmp_greater(count, limits.words)) return Malformed(kBadArrayLength);
  expected_words_ = std::max<int64_t>(count, 0);
  return std::nullopt;
}

inline std::optional<RequestParser::Result> RequestParser::ReadBulkString(std::string_view text,
                                                                          Limits limits) {
  const size_t start = position_;
  int64_t size = 0;
  if (const std::optional<Result> stop = ReadHeader(text, kBulkMark, size)) return stop;
  if (size < 0 || position_ + size > limits.bytes) return Malformed(kBadBulkLength);

  const size_t end = position_ + size + kLineEndBytes;
  if (end > text.size()) {
    position_ = start;
    return Result::kIncomplete;
  }
  places_.push_back({.offset = position_, .size = static_cast<size_t>(size)});
  position_ = end;
  return std::nullopt;
}

// A header is a line with a mark and a number, such as "$12\r\n".
inline std::optional<RequestParser::Result> RequestParser::ReadHeader(std::string_view text,
                                                                      char kind, int64_t& number) {
  const std::string_view line = text.substr(position_, kMaxHeaderBytes);
  if (!line.empty() && line[0] != kind) {
    return Malformed(std::string("expected '$', got '") + line[0] + "'");
  }

  const size_t end = std::ranges::find(line, '\r') - line.begin();
  const bool has_line_end = end + kLineEndBytes <= line.size();
  if (!has_line_end && line.size() < kMaxHeaderBytes) return Result::kIncomplete;

  const std::optional<int64_t> parsed =
      has_line_end ? ParsePlainInteger(line.substr(1, end - 1)) : std::nullopt;
  if (!parsed) return Malformed(kind == kArrayMark ? kBadArrayLength : kBadBulkLength);
  number = *parsed;
  position_ += end + kLineEndBytes;
  return std::nullopt;
}

RequestParser::Result RequestParser::NextInline(std::span<char>& input, Limits limits,
                                                Words& words) {
  const std::string_view text(input.data(), input.size());
  const size_t end = std::min(text.find('\n', position_), text.size());
  if (end > std::min(kMaxInlineBytes, limits.bytes)) return Malformed(kInlineTooLong);
  if (end == text.size()) {
    position_ = end;
    return Result::kIncomplete;
  }

  position_ = 0;
  if (IsHttpRequestLine(text.substr(0, end))) return Result::kHttp;
  if (!SplitInlineCommand(input.first(end), words)) {
    return Malformed("unbalanced quotes in request");
  }
  if (words.size() > limits.words) return Malformed(kInlineTooLong);
  input = input.subspan(end + 1);
  return Result::kCommand;
}

RequestParser::Result RequestParser::Malformed(std::string_view error) {
  error_ = "Protocol error: ";
  error_ += error;
  return Result::kMalformed;
}

}  // namespace coppice::redis
