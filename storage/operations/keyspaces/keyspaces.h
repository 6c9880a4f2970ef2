// Operations on whole keyspaces. None takes longer for a keyspace with more keys. Those that change
// something return the revision of the change.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "storage/commit/command.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// Makes an empty keyspace.
struct CreateKeyspace {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view name;

  // Working state.
  Revision revision = 0;
};

// Makes a writable keyspace `name` with the contents of the keyspace or snapshot `source`.
struct Fork {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view name;
  std::string_view source;

  // Working state.
  Revision revision = 0;
};

// Makes a read-only snapshot `name` of the keyspace or snapshot `source`. A snapshot's clock stands
// still, so its keys do not expire.
struct TakeSnapshot {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view name;
  std::string_view source;
  std::optional<Duration> lifetime;  // Without one, the snapshot lasts until it is dropped.

  // Working state.
  Revision revision = 0;
};

// Replaces the contents of the keyspace `name` with those of `snapshot`.
struct Rollback {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view name;
  std::string_view snapshot;

  // Working state.
  Revision revision = 0;
};

// Removes a keyspace or a snapshot. The default keyspace cannot be removed.
struct DropKeyspace {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view name;

  // Working state.
  Revision revision = 0;
};

// Describes every keyspace and snapshot at one revision. It has no arguments.
struct ListKeyspaces {
  struct Item {
    KeyspaceInfo info;
    size_t keys;  // The number of live keys.
  };
  struct Result {
    Revision revision = 0;
    std::vector<Item> keyspaces;  // Sorted by name.
    Store::Totals totals;
  };

  absl::Status Decide(Draft&) { return absl::OkStatus(); }
  void Observe(const AppliedState& applied);
  Result Finish();

  // Working state.
  Result result;
};

}  // namespace coppice
