#include "storage/state/json/value.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cstdlib>
#include <limits>

namespace coppice {
namespace {

constexpr double kTwoTo63 = 0x1p63;
constexpr std::string_view kSpaces = " \t\n\v\f\r";

// A sort key's first byte.
constexpr char kNullKey = 1;
constexpr char kNumberKey = 2;
constexpr char kTextKey = 3;
constexpr size_t kNumberKeyBytes = 11;
// A zero byte in text is followed by 0xFF.
constexpr std::string_view kTextEnd("\0\0", 2);

// Any number, exactly: the greatest double that is not above it, and what is left.
std::pair<double, uint16_t> Split(const Value& number) {
  if (!number.is_integer()) return {number.real + 0.0, 0};
  auto floor = static_cast<double>(number.integer);
  if (floor >= kTwoTo63 || static_cast<int64_t>(floor) > number.integer) {
    floor = std::nextafter(floor, -kTwoTo63);
  }
  return {floor, number.integer - static_cast<int64_t>(floor)};
}

int ClassOf(const Value& value) { return value.is_null() ? 0 : value.is_text() ? 2 : 1; }

size_t SkipDigits(std::string_view text, size_t position) {
  return std::min(text.find_first_not_of("0123456789", position), text.size());
}

size_t SkipSign(std::string_view text, size_t position) {
  return position + (position < text.size() && (text[position] == '+' || text[position] == '-'));
}

std::string_view WithoutLeadingSpaces(std::string_view text) {
  return text.substr(std::min(text.find_first_not_of(kSpaces), text.size()));
}

}  // namespace

int Compare(const Value& a, const Value& b) {
  if (a.is_integer() && b.is_integer()) return (a.integer > b.integer) - (a.integer < b.integer);
  if (a.is_text() && b.is_text()) return a.text.compare(b.text);
  if (ClassOf(a) != 1 || ClassOf(b) != 1) return ClassOf(a) - ClassOf(b);
  const auto order = Split(a) <=> Split(b);
  return std::is_gt(order) - std::is_lt(order);
}

void AppendSortKey(const Value& value, std::string& out) {
  if (value.is_null()) return out.push_back(kNullKey);
  if (value.is_text()) {
    out.push_back(kTextKey);
    std::string_view rest = value.text;
    for (size_t zero = rest.find('\0'); zero != rest.npos; zero = rest.find('\0')) {
      out.append(rest.substr(0, zero + 1)).push_back('\xFF');
      rest.remove_prefix(zero + 1);
    }
    out.append(rest).append(kTextEnd);
    return;
  }
  const auto [floor, rest] = Split(value);
  const auto bits = std::bit_cast<uint64_t>(floor);
  const uint64_t rising = floor < 0 ? ~bits : bits | uint64_t{1} << 63;
  std::array<char, kNumberKeyBytes> key{kNumberKey};
  for (size_t i = 0; i < 8; ++i) key[1 + i] = static_cast<char>(rising >> (56 - 8 * i));
  key[9] = static_cast<char>(rest >> 8);
  key[10] = static_cast<char>(rest);
  out.append(key.data(), key.size());
}

size_t SortKeySize(std::string_view bytes) {
  if (bytes.front() == kTextKey) return bytes.find(kTextEnd) + kTextEnd.size();
  return bytes.front() == kNumberKey ? kNumberKeyBytes : 1;
}

Value ParseNumberPrefix(std::string_view text, bool* whole) {
  text = WithoutLeadingSpaces(text);
  const size_t first_digit = SkipSign(text, 0);
  const size_t integer_end = SkipDigits(text, first_digit);
  const bool has_point = text.substr(integer_end).starts_with('.');
  size_t end = has_point ? SkipDigits(text, integer_end + 1) : integer_end;
  const bool has_digits = end - first_digit > (has_point ? 1 : 0);
  if (end < text.size() && (text[end] == 'e' || text[end] == 'E')) {
    const size_t exponent = SkipSign(text, end + 1);
    if (SkipDigits(text, exponent) > exponent) end = SkipDigits(text, exponent);
  }
  if (whole != nullptr) *whole = has_digits && WithoutLeadingSpaces(text.substr(end)).empty();
  if (!has_digits) return Value::Integer(0);

  const std::string_view number = text.substr(0, end).substr(text.starts_with('+') ? 1 : 0);
  int64_t integer = 0;
  if (end == integer_end &&
      std::from_chars(number.begin(), number.end(), integer).ec == std::errc()) {
    return Value::Integer(integer);
  }
  // Unlike from_chars, it gives infinity or zero past the range. The locale is never set.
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
    number = ParseNumberPrefix(text.substr(0, SkipDigits(text, SkipSign(text, 0))));
  }
  if (number.is_integer()) return number.integer;
  if (number.real >= kTwoTo63) return std::numeric_limits<int64_t>::max();
  return static_cast<int64_t>(std::max(number.real, -kTwoTo63));
}

std::string FormatNumber(const Value& value) {
  if (value.is_integer()) return std::to_string(value.integer);
  if (std::isinf(value.real)) return value.real > 0 ? "Inf" : "-Inf";
  std::string text = fmt::format("{:.15g}", value.real + 0.0);
  if (text.find('.') == text.npos) text.insert(std::min(text.find('e'), text.size()), ".0");
  return text;
}

}  // namespace coppice
