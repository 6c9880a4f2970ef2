#include "server/redis/request_parser.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <optional>

namespace coppice::redis {
namespace {

constexpr size_t kMaxInlineBytes = 64 << 10;
constexpr size_t kKeptPlaces = 64;

// Decodes the escape after a backslash, and moves past it.
char Unescaped(std::string_view line, size_t& i) {
  unsigned char byte = 0;
  if (line[i] == 'x' && i + 2 < line.size() &&
      std::from_chars(&line[i + 1], &line[i + 1] + 2, byte, 16).ptr == &line[i + 1] + 2) {
    i += 3;
    return static_cast<char>(byte);
  }
  const size_t known = std::string_view("nrtba").find(line[i++]);
  return known == line.npos ? line[i - 1] : "\n\r\t\b\a"[known];
}

// Takes quotes and escapes out in place. False if the quotes do not balance.
bool SplitLine(std::span<char> bytes, Words& words) {
  const std::string_view line(bytes.data(), bytes.size());
  for (size_t i = 0; i < line.size(); ++i) {
    if (absl::ascii_isspace(line[i])) continue;
    char* const word = &bytes[i];
    char* out = word;
    char quote = 0;
    while (i < line.size() && (quote != 0 || !absl::ascii_isspace(line[i]))) {
      const char c = line[i++];
      if (quote == 0 && (c == '"' || c == '\'')) {
        quote = c;
      } else if (quote != 0 && c == quote) {
        if (i < line.size() && !absl::ascii_isspace(line[i])) return false;
        quote = 0;
      } else {
        const bool escapes =
            c == '\\' && i < line.size() && (quote == '"' || (quote == '\'' && line[i] == '\''));
        *out++ = escapes ? Unescaped(line, i) : c;
      }
    }
    if (quote != 0) return false;
    words.emplace_back(word, out);
  }
  return true;
}

}  // namespace

bool ParseInteger(std::string_view text, int64_t& number) {
  // A value may be megabytes of digits.
  if (text.size() > std::string_view("-9223372036854775808").size()) return false;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() &&
         (text == "0" || text[text[0] == '-' ? 1 : 0] != '0');
}

RequestParser::Result RequestParser::Next(std::span<char>& input, Limits limits, Words& words) {
  words.clear();
  if (input.empty()) return Result::kIncomplete;
  if (input[0] != '*') return NextInline(input, limits, words);
  const std::string_view text(input.data(), input.size());
  int64_t number = 0;
  if (position_ == 0) {
    if (const Result result = ReadHeader(text, '*', number); result != Result::kCommand)
      return result;
    if (std::cmp_greater(number, limits.words)) return Malformed("invalid multibulk length");
    expected_words_ = std::max<int64_t>(number, 0);
  }
  while (places_.size() < expected_words_) {
    const size_t start = position_;
    if (const Result result = ReadHeader(text, '$', number); result != Result::kCommand)
      return result;
    if (number < 0 || position_ + number > limits.bytes) return Malformed("invalid bulk length");
    if (position_ + number + 2 > text.size()) {
      position_ = start;
      return Result::kIncomplete;
    }
    places_.emplace_back(position_, number);
    position_ += number + 2;
  }
  for (const auto& [offset, size] : places_) words.push_back(text.substr(offset, size));
  places_.clear();
  if (places_.capacity() > kKeptPlaces) places_.shrink_to_fit();
  input = input.subspan(std::exchange(position_, 0));
  return Result::kCommand;
}

RequestParser::Result RequestParser::ReadHeader(std::string_view text, char kind, int64_t& number) {
  constexpr size_t kLongest = 24;
  const std::string_view line = text.substr(position_, kLongest);
  if (!line.empty() && line[0] != kind)
    return Malformed(std::string("expected '$', got '") + line[0] + "'");
  const size_t end = std::ranges::find(line, '\r') - line.begin();
  if (end + 1 >= line.size() && line.size() < kLongest) return Result::kIncomplete;
  if (end + 1 >= line.size() || !ParseInteger(line.substr(1, end - 1), number)) {
    return Malformed(kind == '*' ? "invalid multibulk length" : "invalid bulk length");
  }
  position_ += end + 2;
  return Result::kCommand;
}

RequestParser::Result RequestParser::NextInline(std::span<char>& input, Limits limits,
                                                Words& words) {
  const std::string_view text(input.data(), input.size());
  const size_t end = std::min(text.find('\n', position_), text.size());
  if (end > std::min(kMaxInlineBytes, limits.bytes)) return Malformed("too big inline request");
  position_ = end == text.size() ? end : 0;
  if (end == text.size()) return Result::kIncomplete;
  // A web page can make a browser send one, with commands in its body.
  const absl::string_view line = absl::StripAsciiWhitespace({text.data(), end});
  const size_t version = line.rfind(" HTTP/");
  if (version != line.npos && version + 9 == line.size()) return Result::kHttp;
  if (!SplitLine(input.first(end), words)) return Malformed("unbalanced quotes in request");
  if (words.size() > limits.words) return Malformed("too big inline request");
  input = input.subspan(end + 1);
  return Result::kCommand;
}

RequestParser::Result RequestParser::Malformed(std::string error) {
  error_ = "Protocol error: " + std::move(error);
  return Result::kMalformed;
}

}  // namespace coppice::redis
