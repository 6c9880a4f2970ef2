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
  // False unless `request` is such a PipelineRequest, with its fields once each and in order. The
  // batch points into it.
  [[nodiscard]] bool Parse(std::string_view request);

  std::string_view keyspace;
  // By the same index. A get has no value.
  absl::InlinedVector<HashedKey, 64> keys;
  absl::InlinedVector<std::optional<std::string_view>, 64> values;
  bool writes = false;
};

// These make a PipelineResponse. A null entry is a missing key. The size holds only for the same
// offset.
size_t ResultsSize(std::span<const Entry* const> gets, WallOffset offset);
void EncodeResults(std::span<const Entry* const> gets, WallOffset offset, uint8_t* out);

// Whether the next two can take it.
inline bool IsPlain(const Outcome& outcome) {
  return (outcome.kind == Step::Kind::kGet || outcome.kind == Step::Kind::kPut) &&
         outcome.status.ok() && !outcome.condition_failed;
}
size_t ResultsSize(std::span<const Outcome> outcomes, WallOffset offset);
void EncodeResults(std::span<const Outcome> outcomes, WallOffset offset, uint8_t* out);

}  // namespace coppice::server
