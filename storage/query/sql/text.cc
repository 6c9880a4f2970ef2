#include "storage/query/sql/text.h"

#include <absl/strings/ascii.h>

#include <algorithm>

#include "storage/query/utf8.h"

namespace coppice::query {
namespace {

// As in SQLite, a lead byte takes all the continuation bytes after it, and any other byte stands
// alone. Returns 0 for empty text.
size_t FirstCharacterBytes(std::string_view text) {
  if (text.empty()) return 0;
  if (!IsLeadByte(text.front())) return 1;

  size_t size = 1;
  while (size < text.size() && IsContinuationByte(text[size])) ++size;
  return size;
}

std::string_view SkipCharacters(std::string_view text, int64_t count) {
  for (int64_t skipped = 0; skipped < count && !text.empty(); ++skipped) {
    text.remove_prefix(FirstCharacterBytes(text));
  }
  return text;
}

}  // namespace

bool EqualsIgnoringCase(std::string_view a, std::string_view b) {
  return std::ranges::equal(a, b, {}, absl::ascii_toupper, absl::ascii_toupper);
}

size_t CountCharacters(std::string_view text) {
  size_t count = 0;
  while (!text.empty()) {
    text.remove_prefix(FirstCharacterBytes(text));
    ++count;
  }
  return count;
}

std::string_view Substring(std::string_view text, int64_t start, std::optional<int64_t> length) {
  // Beyond the end of any text, yet small enough that the sums below cannot overflow.
  constexpr int64_t kFar = int64_t{1} << 60;
  start = std::clamp(start, -kFar, kFar);

  // The two ends count from 0. They may be in either order, and may lie outside the text.
  const int64_t one_end =
      start < 0 ? static_cast<int64_t>(CountCharacters(text)) + start : start - 1;
  const int64_t other_end = length ? one_end + std::clamp(*length, -kFar, kFar) : 2 * kFar;
  const int64_t begin = std::max<int64_t>(std::min(one_end, other_end), 0);
  const int64_t end = std::max(one_end, other_end);

  const std::string_view from_begin = SkipCharacters(text, begin);
  const std::string_view from_end = SkipCharacters(from_begin, end - begin);
  return from_begin.substr(0, from_begin.size() - from_end.size());
}

// A % matches nothing at first. At each mismatch, the most recent % takes one more character, and
// the match resumes from there. No earlier % ever has to take more, so there is no recursion.
bool MatchesLike(std::string_view text, std::string_view pattern, std::string_view escape,
                 const std::stop_token& stop) {
  std::optional<std::string_view> pattern_after_percent;
  std::string_view text_after_percent;

  while (!pattern.empty() || !text.empty()) {
    const bool is_escaped = !escape.empty() && pattern.starts_with(escape);
    if (is_escaped) pattern.remove_prefix(escape.size());
    const std::string_view wanted = pattern.substr(0, FirstCharacterBytes(pattern));
    pattern.remove_prefix(wanted.size());

    if (!is_escaped && wanted == "%") {
      if (pattern.empty()) return true;
      pattern_after_percent = pattern;
      text_after_percent = text;
    } else if (!is_escaped && wanted == "_" && !text.empty()) {
      text.remove_prefix(FirstCharacterBytes(text));
    } else if (!wanted.empty() && text.starts_with(wanted)) {
      text.remove_prefix(wanted.size());
    } else {
      const bool percent_can_take_more = pattern_after_percent && !text_after_percent.empty();
      if (!percent_can_take_more || stop.stop_requested()) return false;
      text_after_percent = SkipCharacters(text_after_percent, 1);
      text = text_after_percent;
      pattern = *pattern_after_percent;
    }
  }
  return true;
}

}  // namespace coppice::query
