// Operations on whole keyspaces. None takes time for the number of keys.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "storage/commit/command.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

struct CreateKeyspace {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view name;

  Revision revision = 0;
};

struct Fork {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view name;
  std::string_view source;

  Revision revision = 0;
};

struct TakeSnapshot {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view name;
  std::string_view source;
  std::optional<Duration> lifetime;

  Revision revision = 0;
};

struct Rollback {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view name;
  std::string_view snapshot;

  Revision revision = 0;
};

struct DropKeyspace {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  std::string_view name;

  Revision revision = 0;
};

struct ListKeyspaces {
  struct Item {
    KeyspaceInfo info;
    size_t keys;
  };
  struct Result {
    Revision revision = 0;
    std::vector<Item> keyspaces;  // By name.
    Store::Totals totals;
  };

  absl::Status Decide(Draft&) { return absl::OkStatus(); }
  void Observe(const AppliedState& applied);
  Result Finish();

  Result result;
};

}  // namespace coppice
