// Translates between the protos' messages and storage's types: times, ranges, the steps of the Kv
// service and their outcomes. Each To function reads a message, and each Fill writes one.
//
// A step points into the message that it came from. If the message is malformed, the step carries
// the error, so that storage can refuse that step alone where a batch allows it.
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

// A request that names no keyspace means the default one.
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
// These convert the database's time to the system's, by the clock's present offset or by this one.
void Fill(Time time, google::protobuf::Timestamp& message);
void Fill(Time time, WallOffset offset, google::protobuf::Timestamp& message);
void Fill(const absl::Status& status, v1::Error& message);

// Fills in all of an entry but its key and its value.
void FillMetadata(const Entry& entry, v1::Entry& message);

// Fills in all of an entry but its key.
inline void FillValue(const Entry& entry, v1::Entry& message) {
  message.mutable_value()->assign(entry.value());
  FillMetadata(entry, message);
}

// Fills in what a get has found, which is null for a missing key. The key is left out, since the
// client knows it.
template <class GetMessage>
void FillFound(const Entry* entry, GetMessage& message) {
  if (entry != nullptr) FillValue(*entry, *message.mutable_entry());
}

void Fill(const Outcome& outcome, v1::GetResponse& message);
void Fill(const Outcome& outcome, v1::PutResponse& message);
void Fill(const Outcome& outcome, v1::DeleteResponse& message);
void Fill(const Outcome& outcome, v1::IncrementResponse& message);
void Fill(const Outcome& outcome, v1::ExpireResponse& message);
void Fill(const Outcome& outcome, v1::GetResult& message);
void Fill(const Outcome& outcome, v1::Result& message);

// The encoding of any result takes less than this, apart from its key, value or error message.
inline constexpr size_t kResultOverheadBytes = 48;

// An upper bound on the size of the outcome's result on the wire.
inline size_t MaxEncodedBytes(const Outcome& outcome) {
  const size_t value_bytes = outcome.entry ? outcome.entry->value().size() : 0;
  return kResultOverheadBytes + value_bytes + outcome.status.message().size();
}

}  // namespace coppice::server
