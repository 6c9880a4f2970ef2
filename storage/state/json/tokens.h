// Skips and checks the tokens of JSON text, 16 bytes at a time. Every x86-64 and every 64-bit Arm
// has vectors of that size, so nothing needs to be chosen at run time.
//
// The text must be followed by kPaddingBytes readable bytes, of which the first is zero. No token
// can have a zero byte, so every function stops there without a check for the end. UTF-8 is not
// checked here.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace coppice::json_tokens {

static_assert(std::endian::native == std::endian::little);

inline constexpr size_t kVectorBytes = 16;
inline constexpr size_t kPaddingBytes = 2 * kVectorBytes;

inline constexpr size_t kShortEscapeBytes = 2;    // A backslash and the character after it.
inline constexpr size_t kUnicodeEscapeBytes = 6;  // A backslash, a `u` and four hexadecimal digits.

// The compiler applies an operator to each of the bytes. A comparison gives Flags, in which a byte
// is all ones for true and zero for false.
using Bytes [[gnu::vector_size(kVectorBytes)]] = uint8_t;
using Flags [[gnu::vector_size(kVectorBytes)]] = int8_t;

inline Bytes BytesAt(const char* start) {
  Bytes bytes;
  std::memcpy(&bytes, start, sizeof bytes);
  return bytes;
}

inline uint64_t WordAt(const char* start) {
  uint64_t word = 0;
  std::memcpy(&word, start, sizeof word);
  return word;
}

// Returns a number whose bit i is set if flag i is true.
inline uint32_t BitsOf(Flags flags) {
#ifdef __SSE2__
  return _mm_movemask_epi8(reinterpret_cast<__m128i>(flags));
#else
  // The mask leaves bit i of byte i, and the product adds up all eight bytes in its top byte. For
  // example, the flags FF 00 FF 00 00 00 00 00 become 01 00 04 00 00 00 00 00, and their sum is 5.
  constexpr uint64_t kOwnBitOfEachByte = 0x8040201008040201;
  constexpr uint64_t kOneInEachByte = 0x0101010101010101;
  uint64_t halves[2];
  std::memcpy(halves, &flags, sizeof halves);
  const uint32_t low = (halves[0] & kOwnBitOfEachByte) * kOneInEachByte >> 56;
  const uint32_t high = (halves[1] & kOwnBitOfEachByte) * kOneInEachByte >> 56;
  return low | high << 8;
#endif
}

// Returns the index of the lowest set bit. There must be one.
inline size_t FirstOf(uint64_t bits) { return static_cast<unsigned>(__builtin_ctzll(bits)); }

inline bool IsAscii(Bytes bytes) { return BitsOf(bytes >= 0x80) == 0; }

inline bool IsSpace(char c) { return c == ' ' || c == '\n' || c == '\t' || c == '\r'; }
inline bool IsDigit(char c) { return c >= '0' && c <= '9'; }
inline bool IsHexDigit(char c) {
  // This looks up a bit, since a branch between digits and letters could not be predicted.
  constexpr uint64_t kDigits = 0x3FF;
  constexpr uint64_t kSixLetters = 0x3F;
  constexpr uint64_t kFromZero = kDigits | kSixLetters << ('A' - '0') | kSixLetters << ('a' - '0');
  const auto distance = static_cast<uint8_t>(c - '0');
  return distance < 64 && (kFromZero >> distance & 1) != 0;
}

inline const char* SkipSpaces(const char* next) {
  while (IsSpace(*next)) ++next;
  return next;
}

// Returns the first quote, backslash or control character from `next` on. All the bytes that it
// passes, and a few more, are ORed into `seen`. If that stays ASCII, there is no UTF-8 to check.
inline const char* SkipPlainCharacters(const char* next, Bytes& seen) {
  while (true) {
    const Bytes bytes = BytesAt(next);
    seen |= bytes;
    const uint32_t stops = BitsOf((bytes == '"') | (bytes == '\\') | (bytes < ' '));
    if (stops != 0) [[likely]] {
      return next + FirstOf(stops);
    }
    next += kVectorBytes;
  }
}

inline const char* SkipPlainCharacters(const char* next) {
  Bytes seen{};
  return SkipPlainCharacters(next, seen);
}

// Returns a number whose bit i is set if byte i of the vector at `start` is a digit.
inline uint64_t DigitsAt(const char* start) {
  // The subtraction wraps around, so the bytes below '0' become large too.
  return BitsOf(BytesAt(start) - '0' <= 9);
}

inline const char* SkipDigits(const char* next) {
  while (IsDigit(*next)) ++next;
  return next;
}

// The parts of what may be a number. In -12.5e3 they point at the 1, the point and the e.
struct NumberParts {
  const char* digits;
  const char* integer_end;
  const char* fraction_end;  // Equal to `integer_end` if there is no point.
};

[[gnu::always_inline]] inline NumberParts SplitNumber(const char* start) {
  // The sign is counted as a digit, without a branch. For `-12.5,` the stops are then bits 3 and 5.
  const uint64_t sign = *start == '-' ? 1 : 0;
  const uint64_t stops = ~(sign | DigitsAt(start) | DigitsAt(start + kVectorBytes) << kVectorBytes);
  const char* const examined_end = start + 2 * kVectorBytes;

  const char* integer_end = start + FirstOf(stops);
  if (integer_end >= examined_end) [[unlikely]] {
    integer_end = SkipDigits(integer_end);
  }
  if (*integer_end != '.') return {start + sign, integer_end, integer_end};

  const uint64_t later_stops = stops & (stops - 1);
  const char* fraction_end = start + FirstOf(later_stops);
  if (fraction_end >= examined_end) [[unlikely]] {
    fraction_end = SkipDigits(integer_end + 1);
  }
  return {start + sign, integer_end, fraction_end};
}

// Each function below returns the end of what it skips, or null if that is not valid.

inline const char* SkipEscape(const char* backslash) {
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
      const bool valid = IsHexDigit(digits[0]) && IsHexDigit(digits[1]) && IsHexDigit(digits[2]) &&
                         IsHexDigit(digits[3]);
      return valid ? backslash + kUnicodeEscapeBytes : nullptr;
    }
    default:
      return nullptr;
  }
}

[[gnu::always_inline]] inline const char* SkipString(const char* quote, Bytes& seen) {
  const char* next = SkipPlainCharacters(quote + 1, seen);
  while (*next != '"') [[unlikely]] {
    if (*next != '\\') return nullptr;
    next = SkipEscape(next);
    if (next == nullptr) return nullptr;
    if (*next != '\\') next = SkipPlainCharacters(next, seen);
  }
  return next + 1;
}

inline const char* SkipString(const char* quote) {
  Bytes seen{};
  return SkipString(quote, seen);
}

inline const char* SkipExponent(const char* letter) {
  const char* digits = letter + 1;
  if (*digits == '+' || *digits == '-') ++digits;
  return IsDigit(*digits) ? SkipDigits(digits) : nullptr;
}

[[gnu::always_inline]] inline const char* SkipNumber(const char* start) {
  const auto [digits, integer_end, end] = SplitNumber(start);
  const bool lacks_digits = integer_end == digits || end == integer_end + 1;
  const bool has_leading_zero =
      static_cast<int>(*digits == '0') + static_cast<int>(integer_end - digits > 1) == 2;
  if (lacks_digits || has_leading_zero) return nullptr;
  return *end == 'e' || *end == 'E' ? SkipExponent(end) : end;
}

inline const char* SkipWord(const char* start, std::string_view word) {
  return std::memcmp(start, word.data(), word.size()) == 0 ? start + word.size() : nullptr;
}

// A scalar is a string, a number, true, false or null.
[[gnu::always_inline]] inline const char* SkipScalar(const char* start, Bytes& seen) {
  if (*start == '"') return SkipString(start, seen);
  if (*start <= '9') return SkipNumber(start);
  if (*start == 'n') return SkipWord(start, "null");
  return *start == 't' ? SkipWord(start, "true") : SkipWord(start, "false");
}

}  // namespace coppice::json_tokens
