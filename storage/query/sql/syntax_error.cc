#include "storage/query/sql/syntax_error.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <string>

#include "storage/query/utf8.h"

namespace coppice::query {
namespace {

// The excerpt shows at most this much on each side of the place, and only whole characters.
constexpr size_t kExcerptBytesPerSide = 60;

size_t ExcerptBegin(std::string_view text, size_t line_begin, size_t place) {
  size_t begin = place - std::min(place - line_begin, kExcerptBytesPerSide);
  while (begin < place && IsContinuationByte(text[begin])) ++begin;
  return begin;
}

size_t ExcerptEnd(std::string_view text, size_t place) {
  const size_t line_end = std::min(text.find_first_of("\r\n", place), text.size());
  size_t end = std::min(line_end, place + kExcerptBytesPerSide);
  while (end < text.size() && end > place && IsContinuationByte(text[end])) --end;
  return end;
}

// The column, counted from 1, of the character that follows `prefix` on its line.
size_t ColumnAfter(std::string_view prefix) {
  const size_t characters = prefix.size() - std::ranges::count_if(prefix, IsContinuationByte);
  return characters + 1;
}

}  // namespace

absl::Status SyntaxErrorAt(std::string_view text, std::string_view place,
                           std::string_view message) {
  const size_t offset = place.data() - text.data();
  const std::string_view before = text.substr(0, offset);
  const size_t last_newline = before.rfind('\n');
  const size_t line_begin = last_newline == before.npos ? 0 : last_newline + 1;
  const size_t line = std::ranges::count(before, '\n') + 1;
  const size_t column = ColumnAfter(before.substr(line_begin));

  const size_t excerpt_begin = ExcerptBegin(text, line_begin, offset);
  const size_t excerpt_end = ExcerptEnd(text, offset);
  std::string excerpt(text.substr(excerpt_begin, excerpt_end - excerpt_begin));
  std::ranges::replace_if(excerpt, absl::ascii_iscntrl, ' ');
  const size_t caret_column = ColumnAfter(before.substr(excerpt_begin));

  return absl::InvalidArgumentError(fmt::format("line {}, column {}: {}\n  {}\n  {:>{}}", line,
                                                column, message, excerpt, '^', caret_column));
}

}  // namespace coppice::query
