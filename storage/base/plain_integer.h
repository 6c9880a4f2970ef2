// Reads an integer out of a value, or out of a command's word.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace coppice {

// Only a number's one plain spelling counts, as in Redis: "007" is more likely a code than a
// counter. So there is no plus sign, no space and no "-0".
inline std::optional<int64_t> ParsePlainInteger(std::string_view text) {
  // So many always fit in 64 bits without a sign.
  constexpr size_t kMaxDigits = 19;

  const bool is_negative = text.starts_with('-');
  const std::string_view digits = is_negative ? text.substr(1) : text;
  if (digits.empty() || digits.size() > kMaxDigits) return std::nullopt;
  if (digits[0] == '0' && text.size() > 1) return std::nullopt;

  // std::from_chars is slower, and every word of a Redis command has its length parsed here.
  uint64_t magnitude = 0;
  for (const char digit : digits) {
    if (digit < '0' || digit > '9') return std::nullopt;
    magnitude = magnitude * 10 + (digit - '0');
  }

  const uint64_t largest = is_negative ? uint64_t{INT64_MAX} + 1 : INT64_MAX;
  if (magnitude > largest) return std::nullopt;
  return static_cast<int64_t>(is_negative ? -magnitude : magnitude);
}

}  // namespace coppice
