// A field of a JSON document as SQL sees it. Types, order and conversions are SQLite's.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>
#include <string_view>

namespace coppice {

// A default Value is null.
struct Value {
  enum class Type : uint8_t { kNull, kInteger, kReal, kText };

  static Value Integer(int64_t number) { return {.type = Type::kInteger, .integer = number}; }
  // NaN becomes null.
  static Value Real(double number) {
    return std::isnan(number) ? Value() : Value{.type = Type::kReal, .real = number};
  }
  // The bytes are not copied.
  static Value Text(std::string_view bytes) { return {.type = Type::kText, .text = bytes}; }

  bool is_null() const { return type == Type::kNull; }
  bool is_integer() const { return type == Type::kInteger; }
  bool is_text() const { return type == Type::kText; }

  Type type = Type::kNull;
  union {
    int64_t integer = 0;
    double real;
  };
  std::string_view text;
};

// Returns a negative number if `a` comes before `b`, zero if they are equal, and otherwise a
// positive one. Null comes first, then numbers by their exact value, then text bytewise.
int Compare(const Value& a, const Value& b);

// Appends the value's sort key. Sort keys compare bytewise as Compare does their values, and are
// equal for equal values. None is a prefix of another, so more bytes may follow one.
void AppendSortKey(const Value& value, std::string& out);
// Returns the size of the sort key that `bytes` begins with.
size_t SortKeySize(std::string_view bytes);
// The sort key of a text ends with these bytes. With them cut off, that key is a prefix of the sort
// key of every text that begins with that text.
inline constexpr std::string_view kSortKeyTextEnd("\0\0", 2);

// Returns the number that the text begins with, after any spaces, or 0 if there is none. If `whole`
// is given, it is set to whether the text is a number and nothing else but spaces.
Value ParseNumberPrefix(std::string_view text, bool* whole = nullptr);

// The conversions below must not be given a null.

inline Value ToNumber(const Value& value) {
  return value.is_text() ? ParseNumberPrefix(value.text) : value;
}
double ToReal(const Value& value);
// Cuts off a fraction, and gives the nearest integer to a number that is out of range. In text, it
// reads only a sign and digits, so "1e3" is 1.
int64_t ToInteger(const Value& value);
// The value must be a number. A finite real gets up to 15 digits and always has a point, as in
// "1.0".
std::string FormatNumber(const Value& value);

}  // namespace coppice
