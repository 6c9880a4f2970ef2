// Operations on a range of keys.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "storage/commit/command.h"
#include "storage/state/keyspace/cursor.h"
#include "storage/state/keyspace/key_index.h"

namespace coppice {

// Opens a cursor over the live entries of a range, as they are at one revision.
struct Scan {
  struct Result {
    Revision revision;
    Cursor cursor;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  Result Finish() { return *std::move(result); }

  // Arguments.
  std::string_view keyspace;
  Cursor::Options options;

  // Working state.
  Keyspace* target = nullptr;
  std::optional<Result> result;
};

// Counts the live keys of a range. The combiner only takes a copy of the key index, which costs
// constant time, and the counting is left to Finish.
struct Count {
  struct Result {
    Revision revision;
    size_t keys;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  Result Finish() const { return {.revision = revision, .keys = index.CountLive(range, clock)}; }

  // Arguments.
  std::string_view keyspace;
  KeyRange range;

  // Working state.
  Keyspace* target = nullptr;
  Revision revision = 0;
  KeyIndex index;
  Time clock;  // A key is live if its deadline is after this.
};

// Removes the keys of a range at one revision, and returns how many were live. Deleting everything
// takes constant time. A long range is first prepared in steps, during which other commands go on.
//
// Its arguments are those of Count, which counts the keys just before they are removed.
struct DeleteRange : Count {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied) {
    if (committed) Count::Observe(applied);
  }
  // The removal has the revision after the one that was counted.
  Result Finish() const { return {.revision = revision + 1, .keys = Count::Finish().keys}; }

  // Working state.
  std::shared_ptr<Erasure> erasure;  // The preparation of a long range.
  bool committed = false;            // Whether the latest step was the one that removed the range.
};

}  // namespace coppice
