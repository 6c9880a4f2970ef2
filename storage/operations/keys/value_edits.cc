#include "storage/operations/keys/value_edits.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <optional>

#include "storage/base/limits.h"
#include "storage/base/plain_integer.h"

namespace coppice {
namespace {

constexpr Expiry kKeepExpiry{.kind = Expiry::Kind::kKeep};

// Enough for the largest long double, written out in full.
constexpr size_t kMaxFloatBytes = 5 << 10;

absl::Status ValueTooLong() {
  return absl::InvalidArgumentError("string exceeds maximum allowed size (3 MiB)");
}

std::string_view ValueOrEmpty(const Entry* entry) { return entry != nullptr ? entry->value() : ""; }

std::optional<long double> ParseFloat(std::string_view bytes) {
  if (bytes.empty() || bytes.size() >= kMaxFloatBytes) return std::nullopt;
  if (absl::ascii_isspace(bytes[0])) return std::nullopt;  // strtold would skip it.

  const std::string text(bytes);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(text.c_str(), &end);
  const bool is_out_of_range = errno == ERANGE && (std::isinf(number) || number == 0);
  const bool is_all_read = end == text.data() + text.size();
  if (!is_all_read || is_out_of_range || std::isnan(number)) return std::nullopt;
  return number;
}

std::string FormatFloat(long double number) {
  std::array<char, kMaxFloatBytes> digits;
  const int size = std::snprintf(digits.data(), digits.size(), "%.17Lf", number);
  std::string_view text(digits.data(), size);
  text = text.substr(0, text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.remove_suffix(1);
  return std::string(text == "-0" ? "0" : text);
}

}  // namespace

std::string_view SliceOfValue(std::string_view value, int64_t first, int64_t last) {
  // Otherwise both could be clamped to the first byte.
  if (first < 0 && last < 0 && first > last) return "";

  const auto size = static_cast<int64_t>(value.size());
  if (first < 0) first = std::max<int64_t>(first + size, 0);
  if (last < 0) last = std::max<int64_t>(last + size, 0);
  last = std::min(last, size - 1);
  if (first > last) return "";
  return value.substr(first, last - first + 1);
}

absl::StatusOr<size_t> AppendToValue(KeyEditor& keys, std::string_view key,
                                     std::string_view bytes) {
  const std::string_view old = ValueOrEmpty(keys.Find(key));
  if (old.size() + bytes.size() > kMaxValueBytes) return ValueTooLong();

  std::string value(old);
  value += bytes;
  keys.Put(key, value, kKeepExpiry);
  return value.size();
}

absl::StatusOr<size_t> OverwriteInValue(KeyEditor& keys, std::string_view key, size_t offset,
                                        std::string_view bytes) {
  const std::string_view old = ValueOrEmpty(keys.Find(key));
  if (bytes.empty()) return old.size();
  if (offset > kMaxValueBytes || offset + bytes.size() > kMaxValueBytes) return ValueTooLong();

  std::string value(old);
  value.resize(std::max(value.size(), offset + bytes.size()));
  value.replace(offset, bytes.size(), bytes);
  keys.Put(key, value, kKeepExpiry);
  return value.size();
}

absl::StatusOr<int64_t> AddToInteger(KeyEditor& keys, std::string_view key, int64_t delta) {
  const Entry* entry = keys.Find(key);
  const std::optional<int64_t> number = entry != nullptr ? ParsePlainInteger(entry->value()) : 0;
  if (!number) return absl::FailedPreconditionError("value is not an integer or out of range");

  int64_t sum = 0;
  if (__builtin_add_overflow(*number, delta, &sum)) {
    return absl::OutOfRangeError("increment or decrement would overflow");
  }
  keys.Put(key, std::to_string(sum), kKeepExpiry);
  return sum;
}

absl::StatusOr<std::string> AddToFloat(KeyEditor& keys, std::string_view key,
                                       std::string_view delta) {
  const Entry* entry = keys.Find(key);
  const std::optional<long double> number = entry != nullptr ? ParseFloat(entry->value()) : 0;
  const std::optional<long double> addend = ParseFloat(delta);
  if (!number || !addend) return absl::FailedPreconditionError("value is not a valid float");

  const long double sum = *number + *addend;
  if (!std::isfinite(sum)) return absl::OutOfRangeError("increment would produce NaN or Infinity");
  std::string text = FormatFloat(sum);
  keys.Put(key, text, kKeepExpiry);
  return text;
}

}  // namespace coppice
