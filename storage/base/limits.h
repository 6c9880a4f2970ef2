// What the database accepts, and the errors for what it does not.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace coppice {

inline constexpr size_t kMaxKeyBytes = 16 << 10;
// One byte more than a key, so that a scan can resume from "the last key, then a zero".
inline constexpr size_t kMaxBoundBytes = kMaxKeyBytes + 1;
inline constexpr size_t kMaxValueBytes = 3 << 20;
inline constexpr size_t kMaxOperations = 10'000;
inline constexpr size_t kMaxNameBytes = 255;
inline constexpr size_t kMaxKeyspaces = 100'000;
inline constexpr size_t kMaxIndexes = 16;  // Of one keyspace.
inline constexpr size_t kMaxPathBytes = 1 << 10;
inline constexpr size_t kMaxQueryBytes = 64 << 10;
inline constexpr size_t kMaxQueryDepth = 100;
inline constexpr size_t kMaxQueryColumns = 1000;
inline constexpr size_t kMaxRowBytes = 3584 << 10;
inline constexpr size_t kMaxQueueNames = 1'000'000;
inline constexpr size_t kMaxWaitingLeases = 100'000;
// A de-duplication key, or the reason of a nack.
inline constexpr size_t kMaxJobNoteBytes = 1 << 10;
// A change of expiry writes the value anew, so a small request can write much.
inline constexpr size_t kMaxBytesWrittenAtOnce = 64 << 20;

// The last moment that a Protocol Buffers Timestamp can hold.
inline constexpr Time kLatestTime =
    std::chrono::sys_days(std::chrono::year(10000) / 1 / 1) - Duration(1);

inline bool IsValidKey(std::string_view key) { return !key.empty() && key.size() <= kMaxKeyBytes; }

absl::Status CheckSize(std::string_view what, std::string_view bytes, size_t limit);
absl::Status CheckKey(std::string_view key);
absl::Status CheckValue(std::string_view value);
absl::Status CheckOperationCount(size_t count);
absl::Status CheckJobCount(size_t count);
absl::Status CheckName(std::string_view name);
absl::Status CheckDeadline(Time deadline);
// The span may be zero for the first, but not for the second. `what` is for the message.
absl::StatusOr<Time> TimeAfter(Time now, Duration span, std::string_view what);
absl::StatusOr<Time> DeadlineAfter(Time now, Duration span, std::string_view what = "lifetime");

// Says which of several items, such as "step", the error is about.
absl::Status AboutItem(std::string_view item, size_t index, size_t count,
                       const absl::Status& error);

// A key for a message: in quotes, in ASCII, and cut short if long.
std::string QuoteKey(std::string_view key);

}  // namespace coppice
