#include "storage/state/json/conversion.h"

#include <array>
#include <charconv>
#include <climits>
#include <cstdint>

namespace coppice::json_conversion {
namespace {

using namespace json_bytes;

// UTF-16 writes a character above U+FFFF as a high and a low surrogate, with ten bits in each.
constexpr uint32_t kFirstHighSurrogate = 0xD800;
constexpr uint32_t kFirstLowSurrogate = 0xDC00;
constexpr uint32_t kSurrogateBits = 10;
constexpr uint32_t kFirstPairedCharacter = 0x10000;
constexpr uint32_t kReplacementCharacter = 0xFFFD;

// A number is short if each of its parts fits in a word. It then has at most 15 digits, which a
// double holds exactly.
constexpr size_t kMaxShortIntegerDigits = 8;
constexpr size_t kMaxShortFractionDigits = 7;
constexpr std::array<int64_t, kMaxShortFractionDigits + 1> kPowersOfTen = {
    1, 10, 100, 1'000, 10'000, 100'000, 1'000'000, 10'000'000};

bool IsSurrogate(uint32_t unit, uint32_t first) { return unit - first < 1U << kSurrogateBits; }

// Returns the number in the \uXXXX at `backslash`.
uint32_t CodeUnitAt(const char* backslash) {
  uint32_t unit = 0;
  for (size_t i = kShortEscapeBytes; i < kUnicodeEscapeBytes; ++i) {
    // The low four bits of 'a' and of 'A' are 1, and those of a digit are its value.
    const char digit = backslash[i];
    unit = unit * 16 + (digit & 0xF) + (digit > '9' ? 9 : 0);
  }
  return unit;
}

void AppendUtf8(uint32_t character, std::string& out) {
  if (character < 0x80) {
    out.push_back(static_cast<char>(character));
    return;
  }
  // Each byte after the first holds six bits, and the first says how many follow.
  constexpr std::array<uint32_t, 4> kFirstByteMarks = {0, 0xC0, 0xE0, 0xF0};
  int following = 1 + (character >= 0x800) + (character >= kFirstPairedCharacter);
  out.push_back(static_cast<char>(kFirstByteMarks[following] | character >> (6 * following)));
  while (following > 0) {
    --following;
    out.push_back(static_cast<char>(0x80 | (character >> (6 * following) & 0x3F)));
  }
}

// Appends what the escape at `backslash` stands for, and returns its end.
const char* AppendEscaped(const char* backslash, std::string& out) {
  if (backslash[1] != 'u') {
    constexpr std::string_view kLetters = "\"\\/bfnrt";
    constexpr std::string_view kMeanings = "\"\\/\b\f\n\r\t";
    out.push_back(kMeanings[kLetters.find(backslash[1])]);
    return backslash + kShortEscapeBytes;
  }

  uint32_t character = CodeUnitAt(backslash);
  const char* end = backslash + kUnicodeEscapeBytes;
  const bool is_high = IsSurrogate(character, kFirstHighSurrogate);
  const bool is_pair = is_high && end[0] == '\\' && end[1] == 'u' &&
                       IsSurrogate(CodeUnitAt(end), kFirstLowSurrogate);
  if (is_pair) {
    const uint32_t high_bits = (character - kFirstHighSurrogate) << kSurrogateBits;
    character = kFirstPairedCharacter + high_bits + (CodeUnitAt(end) - kFirstLowSurrogate);
    end += kUnicodeEscapeBytes;
  } else if (is_high || IsSurrogate(character, kFirstLowSurrogate)) {
    character = kReplacementCharacter;
  }
  AppendUtf8(character, out);
  return end;
}

[[gnu::noinline]] std::string_view Unescape(const JsonScanner& scanner, const char* next,
                                            std::string& buffer) {
  buffer.clear();
  while (true) {
    const char* stop = scanner.SkipPlainCharacters(next);
    buffer.append(next, stop - next);
    if (*stop == '"') return buffer;
    next = AppendEscaped(stop, buffer);
  }
}

// Returns the value of one to eight digits. A loop over them would end at a point that the
// processor cannot predict, so this works on all of them in one word.
int64_t ValueOfDigits(const char* digits, size_t count) {
  uint64_t word = WordAt(digits);
  // The shift drops what follows the digits, and puts zeros before them. Each line after it joins
  // neighbours. For "12345":        0 0 0 1 2 3 4 5  ->  00 01 23 45  ->  0001 2345  ->  00012345
  word = (word << (CHAR_BIT * (sizeof word - count))) & 0x0F0F0F0F0F0F0F0F;
  word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
  word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
  word = (word * 10'000 + (word >> 32)) & 0x00000000FFFFFFFF;
  return static_cast<int64_t>(word);
}

[[gnu::noinline]] Value AnyNumberAt(const JsonScanner& scanner, const char* start) {
  const char* end = scanner.SkipNumber(start);
  int64_t integer = 0;
  const std::from_chars_result as_integer = std::from_chars(start, end, integer);
  if (as_integer.ptr == end && as_integer.ec == std::errc()) return Value::Integer(integer);

  double real = 0;
  const bool in_range = std::from_chars(start, end, real).ec == std::errc();
  return in_range ? Value::Real(real) : ParseNumberPrefix({start, end});
}

void ReadNumber(const JsonScanner& scanner, const char* start, Value& value) {
  const int64_t sign_bytes = *start == '-' ? 1 : 0;
  const char* digits = start + sign_bytes;
  const char* point = scanner.SkipDigits(digits);
  const char* end = *point == '.' ? scanner.SkipDigits(point + 1) : point;
  const size_t integer_digits = point - digits;
  const size_t fraction_digits = end == point ? 0 : end - point - 1;
  const bool is_short = integer_digits <= kMaxShortIntegerDigits &&
                        fraction_digits <= kMaxShortFractionDigits && *end != 'e' && *end != 'E';
  if (!is_short) {
    value = AnyNumberAt(scanner, start);
    return;
  }

  const int64_t sign = 1 - 2 * sign_bytes;
  const int64_t integer = ValueOfDigits(digits, integer_digits);
  if (fraction_digits == 0) {
    value.type = Value::Type::kInteger;
    value.integer = sign * integer;
    return;
  }

  // Both operands of the division are exact, so its result is the nearest double.
  const int64_t scale = kPowersOfTen[fraction_digits];
  const int64_t scaled = integer * scale + ValueOfDigits(point + 1, fraction_digits);
  const double real = static_cast<double>(scaled) / static_cast<double>(scale);
  value.type = Value::Type::kReal;
  value.real = static_cast<double>(sign) * real;
}

// Returns the array or object that opens at `bracket`, without the spaces between its tokens.
[[gnu::noinline]] std::string_view ContainerAt(const JsonScanner& scanner, const char* bracket,
                                               std::string& buffer) {
  buffer.clear();
  const char* uncopied = bracket;
  const char* next = bracket;
  size_t depth = 0;
  do {
    const char c = *next;
    if (c == '"') {
      next = scanner.SkipString(next);
    } else if (IsSpace(c)) {
      buffer.append(uncopied, next - uncopied);
      next = SkipSpaces(next);
      uncopied = next;
    } else {
      if (c == '[' || c == '{') ++depth;
      if (c == ']' || c == '}') --depth;
      ++next;
    }
  } while (depth > 0);

  if (buffer.empty()) return {bracket, next};
  return buffer.append(uncopied, next - uncopied);
}

}  // namespace

std::string_view StringAt(const JsonScanner& scanner, const char* quote, std::string& buffer) {
  const char* stop = scanner.SkipPlainCharacters(quote + 1);
  return *stop == '"' ? std::string_view(quote + 1, stop) : Unescape(scanner, quote + 1, buffer);
}

void ReadValue(const JsonScanner& scanner, const char* start, std::string& buffer, Value& value) {
  const char first = *start;
  value = Value();
  if (first == '"') {
    value.type = Value::Type::kText;
    value.text = StringAt(scanner, start, buffer);
  } else if (first <= '9') {
    ReadNumber(scanner, start, value);
  } else if (first == '[' || first == '{') {
    value = Value::Text(ContainerAt(scanner, start, buffer));
  } else if (first != 'n') {
    value.type = Value::Type::kInteger;
    value.integer = first == 't' ? 1 : 0;
  }
}

}  // namespace coppice::json_conversion
