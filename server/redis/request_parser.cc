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

// The quick way to read takes a header of up to this many digits.
constexpr size_t kMaxQuickDigits = 7;

// Reads a header that is plainly right, such as "$12\r\n", and moves `next` past it. Returns
// nothing for any other, and for one that is not whole.
inline std::optional<size_t> TakePlainHeader(char mark, const char*& next, const char* end) {
  constexpr ptrdiff_t kShortestHeaderBytes = 2 + kLineEndBytes;
  if (end - next < kShortestHeaderBytes || next[0] != mark) return std::nullopt;

  // A number that begins with a zero is zero itself, which is rare, or is not plain.
  const char* digit = next + 1;
  if (*digit < '1' || *digit > '9') return std::nullopt;
  size_t number = *digit - '0';
  ++digit;

  for (size_t digits = 1; *digit != '\r'; ++digits) {
    const bool may_be_followed_by_line_end = std::cmp_greater(end - digit, kLineEndBytes);
    if (*digit < '0' || *digit > '9' || digits == kMaxQuickDigits) return std::nullopt;
    if (!may_be_followed_by_line_end) return std::nullopt;
    number = number * 10 + (*digit - '0');
    ++digit;
  }
  next = digit + kLineEndBytes;
  return number;
}

// The quick way, for the usual command: an array that has come whole and is plainly right. If it
// returns false, `input` is as it was, and `words` may have some of the words.
bool TryTakeWholeArray(std::span<char>& input, RequestParser::Limits limits, Words& words) {
  const char* next = input.data();
  const char* const end = next + std::min(input.size(), limits.bytes);
  const std::optional<size_t> count = TakePlainHeader(kArrayMark, next, end);
  if (!count || *count > limits.words) return false;

  for (size_t i = 0; i < *count; ++i) {
    const std::optional<size_t> size = TakePlainHeader(kBulkMark, next, end);
    if (!size || std::cmp_less(end - next, *size + kLineEndBytes)) return false;
    words.emplace_back(next, *size);
    next += *size + kLineEndBytes;
  }
  input = input.subspan(next - input.data());
  return true;
}

}  // namespace

RequestParser::Result RequestParser::Next(std::span<char>& input, Limits limits, Words& words) {
  words.clear();
  // A command gets one try at the quick way, so one that comes in many parts is not read anew.
  if (position_ == 0) {
    if (TryTakeWholeArray(input, limits, words)) return Result::kCommand;
    words.clear();
  }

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
