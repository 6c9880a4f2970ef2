// Between the protos' messages and storage's types. Steps point into the messages that they came
// from.
#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <string_view>

#include "coppice/v1/kv.pb.h"
#include "storage/base/steady_clock.h"
#include "storage/operations/keys/step.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/key_range.h"

namespace coppice::server {

inline std::string_view KeyspaceName(std::string_view field) {
  return field.empty() ? kDefaultKeyspace : field;
}

// Rounds up to a microsecond.
absl::StatusOr<Duration> ToDuration(const google::protobuf::Duration& message);
absl::StatusOr<KeyRange> ToRange(const v1::KeyRange& message);
absl::StatusOr<NewJob> ToNewJob(const std::string& queue, const v1::NewJob& message);

Step ToGetStep(const std::string& key);
Step ToStep(const v1::PutRequest& request);
Step ToStep(const v1::DeleteRequest& request);
Step ToStep(const v1::IncrementRequest& request);
Step ToStep(const v1::ExpireRequest& request);
Step ToStep(const v1::Condition& condition);
// A push's job is made in the arena.
Step ToStep(const v1::Operation& operation, google::protobuf::Arena& arena);

void Fill(Duration duration, google::protobuf::Duration& message);
// As the system's time.
void Fill(Time time, google::protobuf::Timestamp& message);
void Fill(Time time, WallOffset offset, google::protobuf::Timestamp& message);
void Fill(const absl::Status& status, v1::Error& message);

// All but the key and the value.
void FillMetadata(const Entry& entry, v1::Entry& message);

// All but the key.
inline void FillValue(const Entry& entry, v1::Entry& message) {
  message.mutable_value()->assign(entry.value());
  FillMetadata(entry, message);
}

// `entry` may be null. The key is left out.
template <class GetMessage>
void FillFound(const Entry* entry, GetMessage& message) {
  if (entry == nullptr) return;
  FillValue(*entry, *message.mutable_entry());
}

void Fill(const Outcome& outcome, v1::GetResponse& message);
void Fill(const Outcome& outcome, v1::PutResponse& message);
void Fill(const Outcome& outcome, v1::DeleteResponse& message);
void Fill(const Outcome& outcome, v1::IncrementResponse& message);
void Fill(const Outcome& outcome, v1::ExpireResponse& message);
void Fill(const Outcome& outcome, v1::GetResult& message);
void Fill(const Outcome& outcome, v1::Result& message);

// More than the encoding of any result takes, apart from its key, value or error message.
inline constexpr size_t kResultOverheadBytes = 48;

inline size_t EncodedBytes(const Outcome& outcome) {
  return kResultOverheadBytes + (outcome.entry ? outcome.entry->value().size() : 0) +
         outcome.status.message().size();
}

}  // namespace coppice::server
