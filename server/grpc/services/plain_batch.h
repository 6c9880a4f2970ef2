// A Pipeline batch of nothing but gets and unconditional puts, read from and written to its wire
// form. As messages, each operation would take two objects and its strings on the way in, and three
// objects and a copy of the value on the way out. This is the server's busiest path.
#pragma once

#include <absl/container/inlined_vector.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "storage/base/steady_clock.h"
#include "storage/operations/keys/step.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::server {

struct PlainBatch {
  // A batch of up to this many operations needs no allocation.
  static constexpr size_t kInlineOperations = 64;

  // Returns false unless `request` is a PipelineRequest of that kind, with its fields once each and
  // in order. The batch points into the request.
  [[nodiscard]] bool Parse(std::string_view request);

  std::string_view keyspace;
  // Each operation has its key and its value at the same index. A get has no value.
  absl::InlinedVector<HashedKey, kInlineOperations> keys;
  absl::InlinedVector<std::optional<std::string_view>, kInlineOperations> values;
  size_t put_count = 0;
};

// These measure and write the PipelineResponse to a batch of gets, given the entries that they have
// found. A null entry is a missing key. Both must get the same offset, since the size of an expiry
// time depends on it.
size_t ResultsSize(std::span<const Entry* const> found, WallOffset offset);
void EncodeResults(std::span<const Entry* const> found, WallOffset offset, uint8_t* out);

// The same for the GetResponse to a lone get, which has read at `revision`.
size_t GetResponseSize(const Entry* found, Revision revision, WallOffset offset);
void EncodeGetResponse(const Entry* found, Revision revision, WallOffset offset, uint8_t* out);

// Whether the outcome is that of a get or a put that has succeeded.
inline bool IsPlain(const Outcome& outcome) {
  const bool is_get_or_put = outcome.kind == Step::Kind::kGet || outcome.kind == Step::Kind::kPut;
  return is_get_or_put && outcome.status.ok() && !outcome.condition_failed;
}

// As above, for a batch that has gone through the combiner. Every outcome must be plain.
size_t ResultsSize(std::span<const Outcome> outcomes, WallOffset offset);
void EncodeResults(std::span<const Outcome> outcomes, WallOffset offset, uint8_t* out);

// As above, for a batch of `count` puts that have the revisions from `first` on.
size_t PutResultsSize(Revision first, size_t count);
void EncodePutResults(Revision first, size_t count, uint8_t* out);

}  // namespace coppice::server
