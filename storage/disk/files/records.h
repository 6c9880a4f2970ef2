// The pieces that the log and checkpoints both store. Reading one checks it against the limits.
#pragma once

#include <string>
#include <string_view>

#include "storage/base/limits.h"
#include "storage/base/steady_clock.h"
#include "storage/base/types.h"
#include "storage/disk/files/coding.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// 0 for never, or else one more than the microseconds since 1970.
inline void PutTime(std::string& out, Time time) {
  PutNumber(out, time == kNever ? 0 : time.time_since_epoch().count() + 1);
}

inline Time GetTime(Decoder& in) {
  const uint64_t number = in.Number();
  in.Require(number <= static_cast<uint64_t>(kLatestTime.time_since_epoch().count()) + 1);
  return number == 0 || !in.ok() ? kNever : Time(Duration(number - 1));
}

// The offset is stored as the system's time at that moment.
inline void PutClockReading(std::string& out, ClockReading reading) {
  PutTime(out, reading.time);
  PutTime(out, reading.wall_offset.ToWall(reading.time));
}

inline ClockReading GetClockReading(Decoder& in) {
  const Time time = GetTime(in);
  const Time wall = GetTime(in);
  in.Require(time != kNever && wall != kNever);
  return in.ok() ? ClockReading{time, {wall - time}} : ClockReading();
}

inline std::string_view GetKey(Decoder& in) {
  const std::string_view key = in.Bytes(kMaxKeyBytes);
  in.Require(!key.empty());
  return key;
}

inline std::string_view GetName(Decoder& in, bool may_be_empty = false) {
  const std::string_view name = in.Bytes(kMaxNameBytes);
  in.Require(name.empty() ? may_be_empty : CheckName(name).ok());
  return name;
}

inline void PutValueAndExpiry(std::string& out, const Entry& entry) {
  PutBytes(out, entry.value());
  PutTime(out, entry.expires_at());
}

inline EntryRef GetValueAndExpiry(Decoder& in, std::string_view key, Revision revision) {
  const std::string_view value = in.Bytes(kMaxValueBytes);
  return Entry::Make(key, value, revision, GetTime(in));
}

inline void PutIndex(std::string& out, const IndexDefinition& index) {
  PutBytes(out, index.name);
  PutNumber(out, index.path.size());
  for (const auto& step : index.path) {
    PutNumber(out, step.index());
    step.index() == 0 ? PutBytes(out, std::get<0>(step)) : PutNumber(out, std::get<1>(step));
  }
}

inline IndexDefinition GetIndex(Decoder& in) {
  IndexDefinition index{std::string(GetName(in))};
  const uint64_t steps = in.Number();
  in.Require(steps > 0 && steps <= kMaxQueryDepth);
  while (in.ok() && index.path.size() < steps) {
    in.Number() == 0 ? index.path.emplace_back(std::string(in.Bytes(kMaxPathBytes)))
                     : index.path.emplace_back(in.Number());
  }
  return index;
}

inline void PutKeyspaceInfo(std::string& out, const KeyspaceInfo& info) {
  PutBytes(out, info.name);
  PutBytes(out, info.source);
  PutNumber(out, info.created_revision);
  PutTime(out, info.created_at);
  PutTime(out, info.clock_stopped_at.value_or(kNever));
  PutTime(out, info.expires_at);
}

inline KeyspaceInfo GetKeyspaceInfo(Decoder& in) {
  KeyspaceInfo info;
  info.name = GetName(in);
  info.source = GetName(in, /*may_be_empty=*/true);
  info.created_revision = in.Number();
  info.created_at = GetTime(in);
  if (const Time stopped = GetTime(in); stopped != kNever) info.clock_stopped_at = stopped;
  info.expires_at = GetTime(in);
  in.Require(info.created_at != kNever && (info.is_snapshot() || info.expires_at == kNever));
  in.Require(!info.is_snapshot() || info.name != kDefaultKeyspace);
  return info;
}

}  // namespace coppice
