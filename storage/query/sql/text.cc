#include "storage/query/sql/text.h"

#include <algorithm>

namespace coppice::query {
namespace {

// 0 at the end.
size_t CharacterBytes(std::string_view text) {
  size_t size = text.empty() ? 0 : 1;
  if (size == 0 || static_cast<unsigned char>(text[0]) < 0xC0) return size;
  while (size < text.size() && (text[size] & 0xC0) == 0x80) ++size;
  return size;
}

std::string_view SkipCharacters(std::string_view text, int64_t count) {
  for (; count > 0 && !text.empty(); --count) text.remove_prefix(CharacterBytes(text));
  return text;
}

}  // namespace

size_t CountCharacters(std::string_view text) {
  size_t count = 0;
  for (; !text.empty(); ++count) text.remove_prefix(CharacterBytes(text));
  return count;
}

std::string_view Substring(std::string_view text, int64_t start, std::optional<int64_t> length) {
  constexpr int64_t kFar = int64_t{1} << 60;
  start = std::clamp(start, -kFar, kFar);
  // From 0, and perhaps outside the text.
  const int64_t anchor =
      start < 0 ? static_cast<int64_t>(CountCharacters(text)) + start : start - 1;
  const int64_t other = length ? anchor + std::clamp(*length, -kFar, kFar) : 2 * kFar;
  const int64_t begin = std::max<int64_t>(std::min(anchor, other), 0);
  text = SkipCharacters(text, begin);
  return text.substr(0, text.size() - SkipCharacters(text, std::max(anchor, other) - begin).size());
}

// Only the last % need ever take more, so there is no recursion.
bool MatchesLike(std::string_view text, std::string_view pattern, std::string_view escape,
                 const std::stop_token& stop) {
  std::optional<std::string_view> after_percent;
  std::string_view retry;
  while (!pattern.empty() || !text.empty()) {
    const bool escaped = !escape.empty() && pattern.starts_with(escape);
    if (escaped) pattern.remove_prefix(escape.size());
    const std::string_view wanted = pattern.substr(0, CharacterBytes(pattern));
    pattern.remove_prefix(wanted.size());
    if (!escaped && wanted == "%") {
      if (pattern.empty()) return true;
      after_percent = pattern;
      retry = text;
    } else if (!escaped && wanted == "_" && !text.empty()) {
      text.remove_prefix(CharacterBytes(text));
    } else if (!wanted.empty() && text.starts_with(wanted)) {
      text.remove_prefix(wanted.size());
    } else if (after_percent && !retry.empty() && !stop.stop_requested()) {
      text = retry = SkipCharacters(retry, 1);
      pattern = *after_percent;
    } else {
      return false;
    }
  }
  return true;
}

}  // namespace coppice::query
