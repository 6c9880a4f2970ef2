// Durations and times, as people type and read them.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/time/time.h"

namespace coppice::cli {

// Reads a duration such as "500ms", "1.5h" or "7d12h".
std::optional<absl::Duration> ParseDuration(std::string_view text, bool may_be_zero = false);

// RFC 3339 in UTC, with as many decimals as it takes.
std::string FormatRfc3339(absl::Time time);

}  // namespace coppice::cli
