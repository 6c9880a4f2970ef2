#include "client/cli/import/json_scanner.h"

#include <charconv>
#include <cstdint>

#include "client/cli/io/json_string.h"

namespace coppice::cli {
namespace {

constexpr int kMaxScannedDepth = 64;

// Each Skip function gets the position at which something should begin. It returns the position
// after that, or null if the text there is something else.
class ObjectScanner {
 public:
  ObjectScanner(std::string_view text, std::string_view key_name)
      : begin_(text.data()), end_(text.data() + text.size()), key_name_(key_name) {}

  std::optional<ScannedObject> Scan() {
    if (At(begin_) != '{' || SkipObject(begin_, /*depth=*/1) != end_) return std::nullopt;
    if (found_.key.empty()) return std::nullopt;
    return found_;
  }

 private:
  // The end reads as a byte that no token has.
  char At(const char* position) const { return position < end_ ? *position : '\0'; }

  const char* SkipSpaces(const char* position) {
    while (At(position) == ' ' || At(position) == '\t') {
      found_.has_spaces = true;
      ++position;
    }
    return position;
  }

  const char* SkipObject(const char* position, int depth) {
    if (depth > kMaxScannedDepth) return nullptr;
    position = SkipSpaces(position + 1);
    if (At(position) == '}') return position + 1;
    while (true) {
      position = SkipField(position, depth);
      if (position == nullptr) return nullptr;
      if (At(position) != ',') position = SkipSpaces(position);
      if (At(position) != ',') return At(position) == '}' ? position + 1 : nullptr;
      position = SkipSpaces(position + 1);
    }
  }

  const char* SkipArray(const char* position, int depth) {
    if (depth > kMaxScannedDepth) return nullptr;
    position = SkipSpaces(position + 1);
    if (At(position) == ']') return position + 1;
    while (true) {
      position = SkipValue(position, depth);
      if (position == nullptr) return nullptr;
      if (At(position) != ',') position = SkipSpaces(position);
      if (At(position) != ',') return At(position) == ']' ? position + 1 : nullptr;
      position = SkipSpaces(position + 1);
    }
  }

  [[gnu::always_inline]] const char* SkipField(const char* position, int depth) {
    if (At(position) != '"') return nullptr;
    // In the outermost object, a name with an escape could be another spelling of the key's.
    const bool is_outermost = depth == 1;
    const char* name_end = is_outermost ? SkipPlainString(position) : SkipString(position);
    if (name_end == nullptr) return nullptr;
    const bool is_key = is_outermost && Contents(position, name_end) == key_name_;

    position = At(name_end) == ':' ? name_end : SkipSpaces(name_end);
    if (At(position) != ':') return nullptr;
    position = SkipSpaces(position + 1);
    return is_key ? SkipKey(position) : SkipValue(position, depth);
  }

  // Also notes the key.
  const char* SkipKey(const char* position) {
    if (!found_.key.empty()) return nullptr;
    const bool is_string = At(position) == '"';
    const char* after = is_string ? SkipPlainString(position) : SkipNumber(position);
    if (after == nullptr) return nullptr;
    found_.key = is_string ? Contents(position, after) : std::string_view(position, after);
    return found_.key.empty() ? nullptr : after;
  }

  // `depth` is that of the object or array around the value.
  [[gnu::always_inline]] const char* SkipValue(const char* position, int depth) {
    const char first = At(position);
    if (first == '"') return SkipString(position);
    if (first <= '9') return SkipNumber(position);
    if (first == '{') return SkipObject(position, depth + 1);
    if (first == '[') return SkipArray(position, depth + 1);
    if (first == 't') return SkipWord(position, "true");
    if (first == 'f') return SkipWord(position, "false");
    return SkipWord(position, "null");
  }

  const char* SkipWord(const char* position, std::string_view word) const {
    return std::string_view(position, end_).starts_with(word) ? position + word.size() : nullptr;
  }

  [[gnu::always_inline]] const char* SkipNumber(const char* position) const {
    if (At(position) == '-') ++position;
    position = At(position) == '0' ? position + 1 : SkipDigits(position);
    if (position != nullptr && At(position) == '.') position = SkipDigits(position + 1);
    if (position == nullptr || (At(position) != 'e' && At(position) != 'E')) return position;
    ++position;
    if (At(position) == '+' || At(position) == '-') ++position;
    return SkipDigits(position);
  }

  // There must be at least one.
  const char* SkipDigits(const char* position) const {
    const char* after = position;
    while (At(after) >= '0' && At(after) <= '9') ++after;
    return after == position ? nullptr : after;
  }

  // A string without escapes.
  [[gnu::always_inline]] const char* SkipPlainString(const char* position) const {
    position = FindJsonSpecial(position + 1, end_);
    return At(position) == '"' ? position + 1 : nullptr;
  }

  [[gnu::always_inline]] const char* SkipString(const char* position) const {
    ++position;
    while (position != nullptr) {
      position = FindJsonSpecial(position, end_);
      if (At(position) == '"') return position + 1;
      position = SkipEscape(position);
    }
    return nullptr;
  }

  const char* SkipEscape(const char* position) const {
    constexpr std::string_view kShortEscapes = "\"\\/bfnrt";
    if (At(position) != '\\') return nullptr;
    if (kShortEscapes.find(At(position + 1)) != kShortEscapes.npos) return position + 2;

    // Half of a surrogate pair is no character.
    const std::optional<std::uint16_t> unit = CodeUnitAt(position);
    if (!unit || IsLowSurrogate(*unit)) return nullptr;
    position += kUnitEscapeBytes;
    if (!IsHighSurrogate(*unit)) return position;
    const std::optional<std::uint16_t> second = CodeUnitAt(position);
    return second && IsLowSurrogate(*second) ? position + kUnitEscapeBytes : nullptr;
  }

  // Reads an escape with a `u` and four hexadecimal digits.
  std::optional<std::uint16_t> CodeUnitAt(const char* position) const {
    const std::string_view rest(position, end_);
    if (rest.size() < kUnitEscapeBytes || !rest.starts_with("\\u")) return std::nullopt;
    const char* after = position + kUnitEscapeBytes;
    std::uint16_t unit = 0;
    if (std::from_chars(position + 2, after, unit, /*base=*/16).ptr != after) return std::nullopt;
    return unit;
  }

  static bool IsHighSurrogate(std::uint16_t unit) { return unit >= 0xD800 && unit < 0xDC00; }
  static bool IsLowSurrogate(std::uint16_t unit) { return unit >= 0xDC00 && unit < 0xE000; }

  // What is between a string's quotes.
  static std::string_view Contents(const char* begin, const char* end) {
    return {begin + 1, end - 1};
  }

  static constexpr std::size_t kUnitEscapeBytes = 6;

  const char* const begin_;
  const char* const end_;
  const std::string_view key_name_;
  ScannedObject found_;
};

}  // namespace

std::optional<ScannedObject> ScanObject(std::string_view text, std::string_view key_name) {
  return ObjectScanner(text, key_name).Scan();
}

}  // namespace coppice::cli
