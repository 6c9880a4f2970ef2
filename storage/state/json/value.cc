#include "storage/state/json/value.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <climits>
#include <compare>
#include <cstdlib>
#include <limits>

namespace coppice {
namespace {

// The least double that is too large for an int64_t.
constexpr double kTwoTo63 = 0x1p63;

// Values of different classes sort in this order. The number is also a sort key's first byte.
enum class SortClass : char { kNull = 1, kNumber = 2, kText = 3 };

// What follows that byte in a sort key:
//
//   null     nothing
//   number   its ExactNumber: the floor (8 bytes) and the remainder (2), both big-endian
//   text     its bytes, with kAfterZeroInText after each zero, and then kSortKeyTextEnd
constexpr size_t kClassBytes = 1;
constexpr size_t kNumberKeyBytes = kClassBytes + sizeof(uint64_t) + sizeof(uint16_t);
constexpr char kAfterZeroInText = '\xFF';

SortClass SortClassOf(const Value& value) {
  if (value.is_null()) return SortClass::kNull;
  return value.is_text() ? SortClass::kText : SortClass::kNumber;
}

// A form in which integers and reals compare exactly, although a double cannot hold every int64_t.
struct ExactNumber {
  friend auto operator<=>(const ExactNumber&, const ExactNumber&) = default;

  double floor;        // The greatest double that is not above the number.
  uint16_t remainder;  // The number minus `floor`.
};

// Turns -0.0 into 0.0, and leaves every other number as it is.
double WithoutNegativeZero(double real) { return real + 0.0; }

ExactNumber ToExactNumber(const Value& number) {
  if (!number.is_integer()) return {.floor = WithoutNegativeZero(number.real), .remainder = 0};

  auto floor = static_cast<double>(number.integer);
  const bool was_rounded_up = floor >= kTwoTo63 || static_cast<int64_t>(floor) > number.integer;
  if (was_rounded_up) floor = std::nextafter(floor, -kTwoTo63);
  const int64_t remainder = number.integer - static_cast<int64_t>(floor);
  return {.floor = floor, .remainder = static_cast<uint16_t>(remainder)};
}

// Returns -1, 0 or 1.
int SignOf(auto order) { return std::is_gt(order) - std::is_lt(order); }

// Maps doubles to unsigned integers that are in the same order.
uint64_t OrderedBitsOf(double real) {
  constexpr uint64_t kSignBit = uint64_t{1} << 63;
  const auto bits = std::bit_cast<uint64_t>(real);
  return real < 0 ? ~bits : bits | kSignBit;
}

template <class Unsigned>
void StoreBigEndian(Unsigned number, char* out) {
  for (size_t i = 0; i < sizeof number; ++i) {
    out[i] = static_cast<char>(number >> (CHAR_BIT * (sizeof number - 1 - i)));
  }
}

void AppendNumberSortKey(const Value& number, std::string& out) {
  const ExactNumber exact = ToExactNumber(number);
  std::array<char, kNumberKeyBytes> key{static_cast<char>(SortClass::kNumber)};
  StoreBigEndian(OrderedBitsOf(exact.floor), &key[kClassBytes]);
  StoreBigEndian(exact.remainder, &key[kClassBytes + sizeof(uint64_t)]);
  out.append(key.data(), key.size());
}

void AppendTextSortKey(std::string_view text, std::string& out) {
  out.push_back(static_cast<char>(SortClass::kText));
  while (true) {
    const size_t zero = text.find('\0');
    if (zero == text.npos) break;
    out.append(text.substr(0, zero + 1));
    out.push_back(kAfterZeroInText);
    text.remove_prefix(zero + 1);
  }
  out.append(text);
  out.append(kSortKeyTextEnd);
}

// Each Skip function returns the position after what it skips, or `position` if that is not there.
size_t SkipDigits(std::string_view text, size_t position) {
  return std::min(text.find_first_not_of("0123456789", position), text.size());
}

size_t SkipSign(std::string_view text, size_t position) {
  const bool has_sign = position < text.size() && (text[position] == '+' || text[position] == '-');
  return has_sign ? position + 1 : position;
}

size_t SkipExponent(std::string_view text, size_t position) {
  const bool has_e = position < text.size() && (text[position] == 'e' || text[position] == 'E');
  if (!has_e) return position;
  const size_t first_digit = SkipSign(text, position + 1);
  const size_t end = SkipDigits(text, first_digit);
  return end > first_digit ? end : position;
}

std::string_view WithoutLeadingSpaces(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(" \t\n\v\f\r"), text.size()));
}

}  // namespace

int Compare(const Value& a, const Value& b) {
  if (a.is_integer() && b.is_integer()) return (a.integer > b.integer) - (a.integer < b.integer);
  if (a.is_text() && b.is_text()) return a.text.compare(b.text);

  const SortClass class_of_a = SortClassOf(a);
  const SortClass class_of_b = SortClassOf(b);
  if (class_of_a == SortClass::kNumber && class_of_b == SortClass::kNumber) {
    return SignOf(ToExactNumber(a) <=> ToExactNumber(b));
  }
  return static_cast<int>(class_of_a) - static_cast<int>(class_of_b);
}

void AppendSortKey(const Value& value, std::string& out) {
  if (value.is_null()) {
    out.push_back(static_cast<char>(SortClass::kNull));
  } else if (value.is_text()) {
    AppendTextSortKey(value.text, out);
  } else {
    AppendNumberSortKey(value, out);
  }
}

size_t SortKeySize(std::string_view bytes) {
  const auto sort_class = static_cast<SortClass>(bytes.front());
  if (sort_class == SortClass::kText) return bytes.find(kSortKeyTextEnd) + kSortKeyTextEnd.size();
  return sort_class == SortClass::kNumber ? kNumberKeyBytes : kClassBytes;
}

Value ParseNumberPrefix(std::string_view text, bool* whole) {
  text = WithoutLeadingSpaces(text);
  const size_t first_digit = SkipSign(text, 0);
  const size_t integer_end = SkipDigits(text, first_digit);
  const bool has_point = text.substr(integer_end).starts_with('.');
  const size_t fraction_end = has_point ? SkipDigits(text, integer_end + 1) : integer_end;
  const size_t end = SkipExponent(text, fraction_end);

  const size_t digit_count = fraction_end - first_digit - (has_point ? 1 : 0);
  if (whole != nullptr) *whole = digit_count > 0 && WithoutLeadingSpaces(text.substr(end)).empty();
  if (digit_count == 0) return Value::Integer(0);

  std::string_view number = text.substr(0, end);
  if (number.starts_with('+')) number.remove_prefix(1);  // from_chars would refuse it.

  if (end == integer_end) {
    int64_t integer = 0;
    const bool fits = std::from_chars(number.begin(), number.end(), integer).ec == std::errc();
    if (fits) return Value::Integer(integer);
  }
  // Unlike from_chars, strtod gives infinity or zero for a number out of range. It depends on the
  // locale, but that is never set.
  return Value::Real(std::strtod(std::string(number).c_str(), nullptr));
}

double ToReal(const Value& value) {
  const Value number = ToNumber(value);
  return number.is_integer() ? static_cast<double>(number.integer) : number.real;
}

int64_t ToInteger(const Value& value) {
  Value number = value;
  if (value.is_text()) {
    const std::string_view text = WithoutLeadingSpaces(value.text);
    const size_t integer_end = SkipDigits(text, SkipSign(text, 0));
    number = ParseNumberPrefix(text.substr(0, integer_end));
  }

  if (number.is_integer()) return number.integer;
  if (number.real >= kTwoTo63) return std::numeric_limits<int64_t>::max();
  return static_cast<int64_t>(std::max(number.real, -kTwoTo63));
}

std::string FormatNumber(const Value& value) {
  if (value.is_integer()) return std::to_string(value.integer);
  if (std::isinf(value.real)) return value.real > 0 ? "Inf" : "-Inf";

  std::string text = fmt::format("{:.15g}", WithoutNegativeZero(value.real));
  if (text.find('.') == text.npos) {
    const size_t digits_end = std::min(text.find('e'), text.size());
    text.insert(digits_end, ".0");
  }
  return text;
}

}  // namespace coppice
