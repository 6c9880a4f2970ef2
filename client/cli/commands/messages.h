// Conversions between the API's messages and the CLI's own types.
#pragma once

#include <string_view>

#include "absl/time/time.h"
#include "client/cli/duration.h"
#include "client/cli/io/json_object.h"
#include "coppice/v1/common.pb.h"
#include "google/protobuf/duration.pb.h"
#include "google/protobuf/timestamp.pb.h"

namespace coppice::cli {

inline void SetDuration(absl::Duration duration, google::protobuf::Duration& message) {
  message.set_seconds(absl::IDivDuration(duration, absl::Seconds(1), &duration));
  message.set_nanos(absl::ToInt64Nanoseconds(duration));
}

inline void SetTimestamp(absl::Time time, google::protobuf::Timestamp& message) {
  const timespec parts = absl::ToTimespec(time);
  message.set_seconds(parts.tv_sec);
  message.set_nanos(parts.tv_nsec);
}

inline absl::Time ToTime(const google::protobuf::Timestamp& message) {
  return absl::FromUnixSeconds(message.seconds()) + absl::Nanoseconds(message.nanos());
}

// For people, who have no use for fractions of a second.
inline std::string FormatSeconds(const google::protobuf::Timestamp& message) {
  return FormatRfc3339(absl::FromUnixSeconds(message.seconds()));
}

// The form that `get`, `scan` and `export` print, and `import` reads.
inline JsonObject EntryJson(std::string_view key, const v1::Entry& entry, bool with_value = true) {
  // Enough for the names and numbers, and for the escapes of a value that is itself JSON.
  constexpr std::size_t kOtherBytes = 128;
  JsonObject json;
  json.Reserve(key.size() + (entry.value().size() * 5 / 4) + kOtherBytes);
  json.Bytes("key", key);
  if (with_value) json.Bytes("value", entry.value());
  json.Number("revision", entry.revision());
  if (entry.has_expires_at()) json.Text("expires_at", FormatRfc3339(ToTime(entry.expires_at())));
  return json;
}

}  // namespace coppice::cli
