// Skips and checks the tokens of an IndexedText. UTF-8 is not checked here.
//
// A scanner is three pointers, and is valid until its text is loaded again. Each position that it
// is given must be in that text or at its end.
#pragma once

#include <bit>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "storage/state/json/indexed_text.h"

namespace coppice {
namespace json_bytes {

inline constexpr size_t kShortEscapeBytes = 2;    // A backslash and the character after it.
inline constexpr size_t kUnicodeEscapeBytes = 6;  // A backslash, a `u` and four hexadecimal digits.

// The lowest byte of a word is the one that comes first.
static_assert(std::endian::native == std::endian::little);

inline uint64_t WordAt(const void* start) {
  uint64_t word = 0;
  std::memcpy(&word, start, sizeof word);
  return word;
}

// Returns the index of the lowest set bit. There must be one, which saves std::countr_zero's test.
inline size_t LowestBit(uint64_t bits) { return static_cast<unsigned>(__builtin_ctzll(bits)); }

inline bool IsSpace(char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; }
inline bool IsDigit(char c) { return c >= '0' && c <= '9'; }
inline bool IsHexDigit(char c) {
  // This looks up a bit, since a branch between digits and letters could not be predicted.
  constexpr uint64_t kTenDigits = 0x3FF;
  constexpr uint64_t kSixLetters = 0x3F;
  constexpr uint64_t kFromZero =
      kTenDigits | kSixLetters << ('A' - '0') | kSixLetters << ('a' - '0');
  const auto distance = static_cast<uint8_t>(c - '0');
  return distance < 64 && (kFromZero >> distance & 1) != 0;
}

inline const char* SkipSpaces(const char* next) {
  while (IsSpace(*next)) ++next;
  return next;
}

}  // namespace json_bytes

class JsonScanner {
 public:
  explicit JsonScanner(const IndexedText& text)
      : begin_(text.begin()), string_stops_(text.string_stops()), digits_(text.digits()) {}

  // Returns the first quote, backslash or control character from `next` on.
  [[gnu::always_inline]] const char* SkipPlainCharacters(const char* next) const {
    while (true) {
      const uint64_t stops = BitsFrom(string_stops_, next);
      if (stops != 0) [[likely]] {
        return next + json_bytes::LowestBit(stops);
      }
      next += kSureBits;
    }
  }

  [[gnu::always_inline]] const char* SkipDigits(const char* next) const {
    while (true) {
      const size_t count = json_bytes::LowestBit(NonDigitsFrom(next));
      next += count;
      if (count < kSureBits) [[likely]] {
        return next;
      }
    }
  }

  // Each function below returns the end of what it skips, or null if that is not valid.

  // A scalar is a string, a number, true, false or null.
  [[gnu::always_inline]] const char* SkipScalar(const char* start) const {
    if (*start == '"') return SkipString(start);
    if (*start <= '9') return SkipNumber(start);
    if (*start == 'n') return SkipWord(start, "null");
    return *start == 't' ? SkipWord(start, "true") : SkipWord(start, "false");
  }

  [[gnu::always_inline]] const char* SkipString(const char* quote) const {
    const char* next = SkipPlainCharacters(quote + 1);
    while (*next != '"') [[unlikely]] {
      if (*next != '\\') return nullptr;
      next = SkipEscape(next);
      if (next == nullptr) return nullptr;
      next = SkipPlainCharacters(next);
    }
    return next + 1;
  }

  [[gnu::always_inline]] const char* SkipNumber(const char* start) const {
    using json_bytes::LowestBit;
    // A sign is counted as a digit, which needs no branch. For `-12.5,` the first two stops are
    // then bits 3 and 5.
    const uint64_t sign_bytes = *start == '-' ? 1 : 0;
    const uint64_t stops = NonDigitsFrom(start) & ~sign_bytes;
    size_t size = LowestBit(stops);
    if (size >= kSureBits) [[unlikely]] {
      size = SkipDigits(start + sign_bytes) - start;
    }
    if (size == sign_bytes || HasLeadingZero(start + sign_bytes)) return nullptr;

    if (start[size] == '.') {
      const size_t fraction = size + 1;
      const uint64_t stops_but_the_first = stops & (stops - 1);
      size = LowestBit(stops_but_the_first);
      if (size >= kSureBits) [[unlikely]] {
        size = SkipDigits(start + fraction) - start;
      }
      if (size == fraction) return nullptr;
    }
    const char* end = start + size;
    if (*end == 'e' || *end == 'E') [[unlikely]] {
      return SkipExponent(end);
    }
    return end;
  }

 private:
  // BitsFrom reads a word and drops up to seven bits of it, so it has at least this many.
  static constexpr size_t kSureBits = 56;

  // Returns a number whose bit i is about position[i]. Where it has run out of bits, it has zeros.
  uint64_t BitsFrom(const uint8_t* bits, const char* position) const {
    const size_t offset = position - begin_;
    return json_bytes::WordAt(bits + offset / CHAR_BIT) >> (offset % CHAR_BIT);
  }

  // Every bit from kSureBits on is set.
  uint64_t NonDigitsFrom(const char* position) const {
    return ~BitsFrom(digits_, position) | ~uint64_t{0} << kSureBits;
  }

  // Whether `digits` begins like 01. The mask keeps the first byte and the top half of the second,
  // which is 3 for a digit. It is 3 for :;<=>? as well, but none of those may follow a number.
  static bool HasLeadingZero(const char* digits) {
    return (json_bytes::WordAt(digits) & 0xF0FF) == 0x3030;
  }

  [[gnu::always_inline]] const char* SkipExponent(const char* letter) const {
    const char* digits = letter + 1;
    if (*digits == '+' || *digits == '-') ++digits;
    return json_bytes::IsDigit(*digits) ? SkipDigits(digits) : nullptr;
  }

  static const char* SkipWord(const char* start, std::string_view word) {
    return std::memcmp(start, word.data(), word.size()) == 0 ? start + word.size() : nullptr;
  }

  static const char* SkipEscape(const char* backslash) {
    using namespace json_bytes;
    switch (backslash[1]) {
      case '"':
      case '\\':
      case '/':
      case 'b':
      case 'f':
      case 'n':
      case 'r':
      case 't':
        return backslash + kShortEscapeBytes;
      case 'u': {
        const char* digits = backslash + kShortEscapeBytes;
        const bool valid = IsHexDigit(digits[0]) && IsHexDigit(digits[1]) &&
                           IsHexDigit(digits[2]) && IsHexDigit(digits[3]);
        return valid ? backslash + kUnicodeEscapeBytes : nullptr;
      }
      default:
        return nullptr;
    }
  }

  const char* begin_;
  const uint8_t* string_stops_;
  const uint8_t* digits_;
};

}  // namespace coppice
