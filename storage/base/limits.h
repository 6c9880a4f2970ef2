// What the database accepts, and the errors for what it does not.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <string>
#include <string_view>

#include "storage/base/types.h"

namespace coppice {

// Keys and values.
inline constexpr size_t kMaxKeyBytes = 16 << 10;
// A bound of a range may be one byte longer than a key, so that a scan can resume from "the last
// key, then a zero".
inline constexpr size_t kMaxBoundBytes = kMaxKeyBytes + 1;
inline constexpr size_t kMaxValueBytes = 3 << 20;

// One request.
inline constexpr size_t kMaxOperations = 10'000;
// A change of expiry writes the whole value again, so even a small request can write a lot.
inline constexpr size_t kMaxBytesWrittenAtOnce = 64 << 20;

// Keyspaces and their indexes. The limit on names holds for queues too.
inline constexpr size_t kMaxNameBytes = 255;
inline constexpr size_t kMaxKeyspaces = 100'000;
inline constexpr size_t kMaxIndexes = 16;         // In one keyspace.
inline constexpr size_t kMaxPathBytes = 1 << 10;  // The path to a JSON field.

// Queries.
inline constexpr size_t kMaxQueryBytes = 64 << 10;
inline constexpr size_t kMaxQueryDepth = 100;  // Nested expressions, or steps in a path.
inline constexpr size_t kMaxQueryColumns = 1000;
inline constexpr size_t kMaxRowBytes = 3584 << 10;  // Leaves room in a message of 4 MiB.

// Queues.
inline constexpr size_t kMaxQueueNames = 1'000'000;
inline constexpr size_t kMaxWaitingLeases = 100'000;
inline constexpr size_t kMaxJobNoteBytes = 1 << 10;  // A de-duplication key, or a nack's reason.

// The last moment that a Protocol Buffers Timestamp can hold.
inline constexpr Time kLatestTime =
    std::chrono::sys_days(std::chrono::year(10000) / 1 / 1) - Duration(1);

inline bool IsValidKey(std::string_view key) { return !key.empty() && key.size() <= kMaxKeyBytes; }

// Each check returns OK, or an error whose message is fit to show to the client. Where there is a
// parameter `what`, it is the noun by which the message calls the thing, such as "value".
absl::Status CheckSize(std::string_view what, std::string_view bytes, size_t limit);
absl::Status CheckKey(std::string_view key);
absl::Status CheckValue(std::string_view value);
absl::Status CheckOperationCount(size_t count);
absl::Status CheckJobCount(size_t count);
// A name must have 1 to kMaxNameBytes bytes of UTF-8, without control characters.
absl::Status CheckName(std::string_view name);
// A deadline must be from 1970 to kLatestTime.
absl::Status CheckDeadline(Time deadline);

// Returns `now + span`. It fails if the span is negative, or would end after kLatestTime.
absl::StatusOr<Time> TimeAfter(Time now, Duration span, std::string_view what);
// Like TimeAfter, but it refuses a span of zero too.
absl::StatusOr<Time> DeadlineAfter(Time now, Duration span, std::string_view what = "lifetime");

// Adds to an error which of `count` items it is about, as in "step 2 of 5: ...". `index` counts
// from 0. The error of a request's only item is returned as it is.
absl::Status AboutItem(std::string_view item, size_t index, size_t count,
                       const absl::Status& error);

// Formats a key for a message: in quotes, escaped to ASCII, and cut short if it is long.
std::string QuoteKey(std::string_view key);

}  // namespace coppice
