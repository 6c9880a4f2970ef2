#include "client/cli/duration.h"

namespace coppice::cli {

std::optional<absl::Duration> ParseDuration(std::string_view text, bool may_be_zero) {
  if (text.empty() || text.find_first_of("+-") != text.npos) return std::nullopt;
  absl::Duration days;
  // Abseil's largest unit is the hour.
  if (const std::size_t unit = text.find('d'); unit != text.npos) {
    if (text.find_first_not_of("0123456789.") != unit ||
        !absl::ParseDuration(std::string(text.substr(0, unit)) + "h", &days)) {
      return std::nullopt;
    }
    days *= 24;
    text.remove_prefix(unit + 1);
  }
  absl::Duration rest;
  if (!text.empty() && !absl::ParseDuration(std::string(text), &rest)) return std::nullopt;
  const absl::Duration total = days + rest;
  if (may_be_zero && total == absl::ZeroDuration()) return total;
  if (total < absl::Nanoseconds(1) || total == absl::InfiniteDuration()) return std::nullopt;
  return total;
}

std::string FormatRfc3339(absl::Time time) {
  return absl::FormatTime("%E4Y-%m-%dT%H:%M:%E*SZ", time, absl::UTCTimeZone());
}

}  // namespace coppice::cli
