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

struct Scan {
  struct Result {
    Revision revision;
    Cursor cursor;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  Result Finish() { return *std::move(result); }

  std::string_view keyspace;
  Cursor::Options options;

  Keyspace* target = nullptr;
  std::optional<Result> result;
};

struct Count {
  struct Result {
    Revision revision;
    size_t keys;
  };

  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied);
  Result Finish() const { return {revision, index.CountLive(range, clock)}; }

  std::string_view keyspace;
  KeyRange range;

  Keyspace* target = nullptr;
  Revision revision = 0;
  KeyIndex index;
  Time clock;
};

// A count of the range, and then its removal, at one revision. Deleting everything takes constant
// time. A long range is first prepared in steps, during which other commands go on.
struct DeleteRange : Count {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState& applied) {
    if (committed) Count::Observe(applied);
  }
  Result Finish() const { return {revision + 1, Count::Finish().keys}; }

  std::shared_ptr<Erasure> erasure;
  bool committed = false;
};

}  // namespace coppice
