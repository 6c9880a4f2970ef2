#include "storage/state/json/source_text.h"

#include <re2/re2.h>

#include <algorithm>

#include "storage/state/json/scanner.h"

namespace coppice::json_text {
namespace {

using json_bytes::kShortEscapeBytes;
using json_bytes::kUnicodeEscapeBytes;

constexpr size_t kSurrogatePairBytes = 2 * kUnicodeEscapeBytes;
constexpr std::string_view kReplacementCharacterDigits = "fffd";

// Returns the position just after the string that opens at `quote`.
size_t EndOfString(std::string_view json, size_t quote) {
  size_t position = quote + 1;
  while (position < json.size() && json[position] != '"') {
    position += json[position] == '\\' ? kShortEscapeBytes : 1;
  }
  return std::min(position + 1, json.size());
}

bool MatchesAt(const RE2& pattern, const std::string& json, size_t start, size_t size) {
  return start + size <= json.size() && RE2::FullMatch({&json[start], size}, pattern);
}

// Replaces the escape at `backslash` if it is a lone half of a surrogate pair. Returns how many
// bytes the caller should skip.
size_t ReplaceLoneSurrogate(std::string& json, size_t backslash) {
  static const RE2 kPair(R"((?i:\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}))");
  static const RE2 kHalf(R"(\\u(?i:d[89a-f][0-9a-f]{2}))");

  if (MatchesAt(kPair, json, backslash, kSurrogatePairBytes)) return kSurrogatePairBytes;
  if (MatchesAt(kHalf, json, backslash, kUnicodeEscapeBytes)) {
    json.replace(backslash + kShortEscapeBytes, kReplacementCharacterDigits.size(),
                 kReplacementCharacterDigits);
  }
  return kShortEscapeBytes;
}

// Replaces the token at `start` if it is a valid number of more than one character. Returns how
// many bytes the caller should skip, which is at least one.
size_t ReplaceNumber(std::string& json, size_t start) {
  static const RE2 kNumber(R"(-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?)");

  const size_t end = std::min(json.find_first_not_of("+-.0123456789eE", start), json.size());
  const size_t size = end - start;
  if (size <= 1) return 1;

  if (MatchesAt(kNumber, json, start, size)) {
    json.replace(start, size, size, ' ');
    json[start] = '0';
  }
  return size;
}

}  // namespace

void ReplaceWhatSimdjsonRefuses(std::string& json) {
  bool in_string = false;
  size_t position = 0;
  while (position < json.size()) {
    size_t skipped = 1;
    if (json[position] == '"') {
      in_string = !in_string;
    } else if (!in_string) {
      skipped = ReplaceNumber(json, position);
    } else if (json[position] == '\\') {
      skipped = ReplaceLoneSurrogate(json, position);
    }
    position += skipped;
  }
}

size_t StartOfChild(std::string_view minified, size_t container, size_t index) {
  size_t start = container + 1;
  for (size_t passed = 0; passed < index; ++passed) start = EndOfChild(minified, start) + 1;

  // In an object, the value comes after a name and a colon.
  const bool in_object = minified[container] == '{';
  return in_object ? EndOfString(minified, start) + 1 : start;
}

size_t EndOfChild(std::string_view minified, size_t start) {
  size_t depth = 0;
  size_t position = start;
  while (true) {
    const char c = minified[position];
    const bool opens = c == '[' || c == '{';
    const bool closes = c == ']' || c == '}';
    if (depth == 0 && (c == ',' || closes)) return position;

    if (opens) ++depth;
    if (closes) --depth;
    position = c == '"' ? EndOfString(minified, position) : position + 1;
  }
}

}  // namespace coppice::json_text
