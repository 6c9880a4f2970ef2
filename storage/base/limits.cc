#include "storage/base/limits.h"

#include <absl/strings/escaping.h>
#include <fmt/core.h>
#include <simdjson.h>

namespace coppice {
namespace {

// The control characters are the sets C0 and C1, and DEL. UTF-8 writes C1 as C2 80 to C2 9F.
bool HasControlCharacter(std::string_view utf8) {
  constexpr unsigned char kDelete = 0x7F;
  constexpr unsigned char kC1FirstByte = 0xC2;
  constexpr unsigned char kC1LastSecondByte = 0x9F;

  unsigned char previous = 0;
  for (const unsigned char byte : utf8) {
    const bool is_c0 = byte < ' ';
    const bool ends_c1 = previous == kC1FirstByte && byte <= kC1LastSecondByte;
    if (is_c0 || byte == kDelete || ends_c1) return true;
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

absl::Status CheckSize(std::string_view what, std::string_view bytes, size_t limit) {
  if (bytes.size() <= limit) return absl::OkStatus();
  return TooLong(what, bytes.size(), limit);
}

absl::Status CheckValue(std::string_view value) {
  return CheckSize("value", value, kMaxValueBytes);
}

absl::Status CheckJobCount(size_t count) {
  if (count <= kMaxOperations) return absl::OkStatus();
  return absl::InvalidArgumentError(
      fmt::format("the request asks for {} jobs; the limit is {}", count, kMaxOperations));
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

absl::StatusOr<Time> TimeAfter(Time now, Duration span, std::string_view what) {
  if (span < Duration::zero()) {
    return absl::InvalidArgumentError(fmt::format("the {} must not be negative", what));
  }
  if (span > kLatestTime - now) {
    return absl::OutOfRangeError(
        fmt::format("the {} is too long: it would end after the year 9999", what));
  }
  return now + span;
}

absl::StatusOr<Time> DeadlineAfter(Time now, Duration span, std::string_view what) {
  if (span > Duration::zero()) return TimeAfter(now, span, what);
  return absl::InvalidArgumentError(fmt::format("the {} must be positive", what));
}

absl::Status AboutItem(std::string_view item, size_t index, size_t count,
                       const absl::Status& error) {
  if (count == 1) return error;
  return {error.code(),
          fmt::format("{} {} of {}: {}", item, index + 1, count, std::string(error.message()))};
}

std::string QuoteKey(std::string_view key) {
  constexpr size_t kShownBytes = 64;
  const std::string_view shown = key.substr(0, kShownBytes);
  const char* ellipsis = shown.size() < key.size() ? "..." : "";
  return fmt::format("\"{}\"{}", absl::CHexEscape({shown.data(), shown.size()}), ellipsis);
}

}  // namespace coppice
