#include "server/redis/arguments.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <string>

#include "server/engine/clock.h"
#include "storage/base/limits.h"
#include "storage/base/plain_integer.h"

namespace coppice::redis {

void ReplyWrongArity(std::string_view command, Replies& replies) {
  replies.Error(fmt::format("ERR wrong number of arguments for '{}' command",
                            absl::AsciiStrToLower(std::string(command))));
}

absl::StatusOr<MillisecondTime> ParseDeadline(const TimeArgument& time, Time now,
                                              std::string_view command) {
  const std::optional<int64_t> number = ParsePlainInteger(time.text);
  if (!number) return absl::InvalidArgumentError("value is not an integer or out of range");

  const bool is_from_now = time.format.origin == TimeFormat::Origin::kNow;
  const int64_t origin_ms = is_from_now ? InMilliseconds(now).time_since_epoch().count() : 0;
  const __int128 span_ms = __int128{*number} * time.format.unit.count();
  const __int128 deadline_ms = origin_ms + span_ms;
  const bool overflows = span_ms < INT64_MIN || deadline_ms > INT64_MAX;
  if (overflows || (*number <= 0 && !time.may_be_zero_or_less)) {
    return absl::InvalidArgumentError(fmt::format("invalid expire time in '{}' command",
                                                  absl::AsciiStrToLower(std::string(command))));
  }

  const MillisecondTime asked{std::chrono::milliseconds(static_cast<int64_t>(deadline_ms))};
  const MillisecondTime deadline = std::min(asked, InMilliseconds(kLatestTime));
  // A time before 1970 has passed on any clock, and may be too far back to convert.
  if (is_from_now || deadline <= MillisecondTime()) return deadline;
  return std::chrono::time_point_cast<std::chrono::milliseconds>(server::FromClientTime(deadline));
}

}  // namespace coppice::redis
