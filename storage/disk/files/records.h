// The field types that the log, the manifest and checkpoints share. "In payloads" in
// docs/formats.md lists them, and job_records.h has those for jobs.
//
// Each PutX appends a field, and the GetX beside it reads it back. A GetX checks what it reads
// against the limits, and fails the decoder if that is not valid.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "storage/base/limits.h"
#include "storage/base/steady_clock.h"
#include "storage/base/types.h"
#include "storage/disk/files/coding.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// A flag is the number 1 or 0.
inline void PutFlag(std::string& out, bool flag) { PutNumber(out, flag ? 1 : 0); }
inline bool GetFlag(Decoder& in) { return in.Number() != 0; }

// A time is 0 for never, or else one more than the microseconds since 1970.
inline void PutTime(std::string& out, Time time) {
  PutNumber(out, time == kNever ? 0 : time.time_since_epoch().count() + 1);
}

inline Time GetTime(Decoder& in) {
  const uint64_t number = in.Number();
  in.Require(number <= static_cast<uint64_t>(kLatestTime.time_since_epoch().count()) + 1);
  if (number == 0 || !in.ok()) return kNever;
  return Time(Duration(number - 1));
}

// A clock reading is two times of one moment: the server's, and the system's.
inline void PutClockReading(std::string& out, ClockReading reading) {
  PutTime(out, reading.time);
  PutTime(out, reading.wall_offset.ToWall(reading.time));
}

inline ClockReading GetClockReading(Decoder& in) {
  const Time server_time = GetTime(in);
  const Time system_time = GetTime(in);
  in.Require(server_time != kNever && system_time != kNever);
  if (!in.ok()) return ClockReading();
  return {.time = server_time, .wall_offset = {.ahead = system_time - server_time}};
}

// Keys and names are written with PutBytes. What these three return points into the input.
inline std::string_view GetKey(Decoder& in) {
  const std::string_view key = in.Bytes(kMaxKeyBytes);
  in.Require(!key.empty());
  return key;
}

inline std::string_view GetNameOrEmpty(Decoder& in) {
  const std::string_view name = in.Bytes(kMaxNameBytes);
  in.Require(name.empty() || CheckName(name).ok());
  return name;
}

inline std::string_view GetName(Decoder& in) {
  const std::string_view name = GetNameOrEmpty(in);
  in.Require(!name.empty());
  return name;
}

inline void PutValueAndExpiry(std::string& out, const Entry& entry) {
  PutBytes(out, entry.value());
  PutTime(out, entry.expires_at());
}

// Returns a new entry. The log and checkpoints each store its key and revision in their own way.
inline EntryRef GetValueAndExpiry(Decoder& in, std::string_view key, Revision revision) {
  const std::string_view value = in.Bytes(kMaxValueBytes);
  const Time expires_at = GetTime(in);
  return Entry::Make(key, value, revision, expires_at);
}

// The definition of a secondary index, without its contents.
void PutIndex(std::string& out, const IndexDefinition& index);
IndexDefinition GetIndex(Decoder& in);

// What docs/formats.md calls the description of a keyspace.
void PutKeyspaceInfo(std::string& out, const KeyspaceInfo& info);
KeyspaceInfo GetKeyspaceInfo(Decoder& in);

}  // namespace coppice
