// A field of a JSON document as SQL sees it. Types, order and conversions are SQLite's.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>
#include <string_view>

namespace coppice {

struct Value {
  enum class Type : uint8_t { kNull, kInteger, kReal, kText };

  static Value Integer(int64_t number) { return {.type = Type::kInteger, .integer = number}; }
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

// Negative, zero or positive. Null comes first, then numbers by their exact value, then text
// bytewise.
int Compare(const Value& a, const Value& b);

// Appends bytes that sort as Compare does, are equal for equal values, and are no prefix of others.
void AppendSortKey(const Value& value, std::string& out);
// Of the one that `bytes` begins with.
size_t SortKeySize(std::string_view bytes);

// The number that text begins with, or 0. Sets `whole`, if given, to whether that was all of it.
Value ParseNumberPrefix(std::string_view text, bool* whole = nullptr);

// None of these takes a null.
inline Value ToNumber(const Value& value) {
  return value.is_text() ? ParseNumberPrefix(value.text) : value;
}
double ToReal(const Value& value);
// Cuts off a fraction, and saturates.
int64_t ToInteger(const Value& value);
// Of a number.
std::string FormatNumber(const Value& value);

}  // namespace coppice
