// Reads an integer out of a value, or out of a command's word.
#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

namespace coppice {

// Only a number's one plain spelling counts, as in Redis: "007" is more likely a code than a
// counter. So there is no plus sign, no space and no "-0".
inline std::optional<int64_t> ParsePlainInteger(std::string_view text) {
  // A value may be megabytes of digits.
  constexpr std::string_view kLongest = "-9223372036854775808";
  if (text.size() > kLongest.size()) return std::nullopt;

  int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;

  const char first_digit = text[0] == '-' ? text[1] : text[0];
  if (first_digit == '0' && text != "0") return std::nullopt;
  return number;
}

}  // namespace coppice
