// Operations on a keyspace's secondary indexes.
#pragma once

#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/commit/operation_runner.h"
#include "storage/state/keyspace/field_index.h"

namespace coppice {

struct IndexCreated {
  Revision revision = 0;
  size_t entries = 0;  // How many entries the index held when it was built.
};

// Builds the index beside the write path, brings it up to date there too, and then commits it.
// Blocks until that is done. The commit holds writers up only for the last few changes.
absl::StatusOr<IndexCreated> CreateIndex(OperationRunner& runner, std::string_view keyspace,
                                         const IndexDefinition& definition, Scheduler& scheduler,
                                         const std::stop_token& stop = {});

struct IndexToRebuild {
  std::string keyspace;
  IndexDefinition definition;
  // Keyspaces that may have a built index on the same path to start from, the nearest first.
  std::vector<std::string> relatives;
};

// Builds an index that recovery has left unbuilt, as CreateIndex does, but commits nothing. Blocks
// until that is done. Returns false if the index is gone, or is built already.
//
// It does not start unless `refused_bytes` fit under the memory limit. If the index turns out not
// to fit, it sets that to the index's size, for the next attempt.
absl::StatusOr<bool> RebuildIndex(OperationRunner& runner, const IndexToRebuild& wanted,
                                  size_t& refused_bytes, Scheduler& scheduler,
                                  const std::stop_token& stop = {});

// Removes the index called `name`, and returns the revision of that change.
struct DropIndex {
  absl::Status Decide(Draft& draft);
  Revision Finish() const { return revision; }

  // Arguments.
  std::string_view keyspace;
  std::string_view name;

  // Working state.
  Revision revision = 0;
};

// Returns the indexes of a keyspace, with their members, as they are at one revision.
struct ListIndexes {
  absl::Status Decide(Draft& draft);
  void Observe(const AppliedState&) { indexes = target->FieldIndexes(); }
  std::vector<FieldIndex> Finish() { return std::move(indexes); }

  // Arguments.
  std::string_view keyspace;

  // Working state.
  Keyspace* target = nullptr;
  std::vector<FieldIndex> indexes;
};

}  // namespace coppice
