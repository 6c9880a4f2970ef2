// Reads the arguments that several commands have, with the errors that Redis gives for them.
#pragma once

#include <absl/status/statusor.h>

#include <chrono>
#include <cstdint>
#include <string_view>

#include "server/redis/replies.h"
#include "storage/operations/keys/key_edits.h"

namespace coppice::redis {

inline constexpr std::string_view kSyntaxError = "ERR syntax error";
inline constexpr std::string_view kNotAnInteger = "ERR value is not an integer or out of range";

void ReplyWrongArity(std::string_view command, Replies& replies);

// How a command or an option writes a deadline.
struct TimeFormat {
  enum class Origin : uint8_t { kNow, kUnixEpoch };

  std::chrono::milliseconds unit;
  Origin origin;
};

inline constexpr TimeFormat kSecondsFromNow{std::chrono::seconds(1), TimeFormat::Origin::kNow};
inline constexpr TimeFormat kMillisecondsFromNow{std::chrono::milliseconds(1),
                                                 TimeFormat::Origin::kNow};
inline constexpr TimeFormat kUnixSeconds{std::chrono::seconds(1), TimeFormat::Origin::kUnixEpoch};
inline constexpr TimeFormat kUnixMilliseconds{std::chrono::milliseconds(1),
                                              TimeFormat::Origin::kUnixEpoch};

struct TimeArgument {
  std::string_view text;
  TimeFormat format;
  // EXPIRE takes any number, and SET only a positive one.
  bool may_be_zero_or_less = false;
};

// On the database's clock, and at most the end of the year 9999. `command` is for the error.
absl::StatusOr<MillisecondTime> ParseDeadline(const TimeArgument& time, Time now,
                                              std::string_view command);

}  // namespace coppice::redis
