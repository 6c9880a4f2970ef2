#include "storage/limits.h"

#include <absl/strings/escaping.h>
#include <fmt/core.h>
#include <simdjson.h>

namespace coppice {
namespace {

// C0, DEL, and C1, which UTF-8 writes as C2 80 to C2 9F.
bool HasControlCharacter(std::string_view utf8) {
  unsigned char previous = 0;
  for (const unsigned char byte : utf8) {
    if (byte < 0x20 || byte == 0x7F || (previous == 0xC2 && byte < 0xA0)) return true;
    previous = byte;
  }
  return false;
}

absl::Status TooLong(std::string_view what, size_t bytes, size_t limit) {
  return absl::InvalidArgumentError(
      fmt::format("the {} is {} bytes long; the limit is {}", what, bytes, limit));
}

}  // namespace

absl::Status CheckKey(std::string_view key) {
  if (IsValidKey(key)) return absl::OkStatus();
  if (key.empty()) return absl::InvalidArgumentError("the key is empty");
  return TooLong("key", key.size(), kMaxKeyBytes);
}

absl::Status CheckValue(std::string_view value) {
  if (value.size() <= kMaxValueBytes) return absl::OkStatus();
  return TooLong("value", value.size(), kMaxValueBytes);
}

absl::Status CheckOperationCount(size_t count) {
  if (count <= kMaxOperations) return absl::OkStatus();
  return absl::InvalidArgumentError(
      fmt::format("the request has {} operations; the limit is {}", count, kMaxOperations));
}

absl::Status CheckName(std::string_view name) {
  if (name.empty()) return absl::InvalidArgumentError("the name is empty");
  if (name.size() > kMaxNameBytes) return TooLong("name", name.size(), kMaxNameBytes);
  if (!simdjson::validate_utf8(name)) {
    return absl::InvalidArgumentError(fmt::format("the name {} is not UTF-8", QuoteKey(name)));
  }
  if (HasControlCharacter(name)) {
    return absl::InvalidArgumentError(
        fmt::format("the name {} has a control character", QuoteKey(name)));
  }
  return absl::OkStatus();
}

absl::Status CheckDeadline(Time deadline) {
  if (deadline >= Time() && deadline <= kLatestTime) return absl::OkStatus();
  return absl::OutOfRangeError("the expiry time is outside the years 1970 to 9999");
}

absl::StatusOr<Time> DeadlineAfter(Time now, Duration lifetime) {
  if (lifetime <= Duration::zero()) {
    return absl::InvalidArgumentError("the lifetime must be positive");
  }
  if (lifetime > kLatestTime - now) {
    return absl::OutOfRangeError("the lifetime is too long: it would end after the year 9999");
  }
  return now + lifetime;
}

std::string QuoteKey(std::string_view key) {
  constexpr size_t kShownBytes = 64;
  const std::string_view shown = key.substr(0, kShownBytes);
  return fmt::format("\"{}\"{}", absl::CHexEscape({shown.data(), shown.size()}),
                     shown.size() < key.size() ? "..." : "");
}

}  // namespace coppice
