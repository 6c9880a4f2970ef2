#include "storage/query/glob.h"

#include <algorithm>
#include <optional>

namespace coppice::query {
namespace {

char TakeFirstByte(std::string_view& pattern) {
  const char first = pattern.front();
  pattern.remove_prefix(1);
  return first;
}

// Removes a class, whose "[" is gone already, and returns whether `c` is in it. The end of the
// pattern closes a class too.
bool TakeGlobClass(std::string_view& pattern, char c) {
  const bool is_negated = pattern.starts_with('^');
  if (is_negated) pattern.remove_prefix(1);

  bool is_listed = false;
  while (!pattern.empty()) {
    const char first = TakeFirstByte(pattern);
    if (first == ']') break;
    if (first == '\\' && !pattern.empty()) {
      const char escaped = TakeFirstByte(pattern);
      is_listed |= c == escaped;
    } else if (pattern.size() >= 2 && pattern[0] == '-') {
      const char last = pattern[1];
      pattern.remove_prefix(2);
      is_listed |= c >= std::min(first, last) && c <= std::max(first, last);
    } else {
      is_listed |= c == first;
    }
  }
  return is_listed != is_negated;
}

// Removes what stands for one byte, and returns whether `c` matches it.
bool TakeGlobElement(std::string_view& pattern, char c) {
  const char first = TakeFirstByte(pattern);
  if (first == '?') return true;
  if (first == '[') return TakeGlobClass(pattern, c);
  if (first == '\\' && !pattern.empty()) return TakeFirstByte(pattern) == c;
  return first == c;
}

}  // namespace

// After a mismatch, the last star takes one more byte. No earlier star ever needs to.
bool MatchesGlob(std::string_view text, std::string_view pattern) {
  std::optional<std::string_view> pattern_after_star;
  std::string_view text_after_star;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      if (pattern.empty()) return true;
      pattern_after_star = pattern;
      text_after_star = text;
      continue;
    }

    const bool matches = !pattern.empty() && TakeGlobElement(pattern, text[0]);
    if (matches) {
      text.remove_prefix(1);
    } else if (pattern_after_star) {
      text_after_star.remove_prefix(1);
      text = text_after_star;
      pattern = *pattern_after_star;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

std::string_view PlainPrefixOfGlob(std::string_view pattern) {
  return pattern.substr(0, pattern.find_first_of("*?[\\"));
}

}  // namespace coppice::query
