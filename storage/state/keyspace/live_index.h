// A secondary index as a keyspace holds it: a FieldIndex that takes writes.
//
// Files hold only an index's definition, so after a start it goes through three states:
//
//   unbuilt       It has no members, and writes pass it by.
//   catching up   It has adopted the members that were built for an earlier snapshot. It takes
//                 writes, and works off the backlog of changes since that snapshot in steps.
//   built         It has exactly the members of the keyspace's entries.
//
// Only the combiner may call it.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <string_view>

#include "scheduler/scheduler.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/family.h"
#include "storage/state/keyspace/field_index.h"
#include "storage/structures/ctrie/ctrie.h"
#include "storage/structures/ctrie/diff.h"
#include "storage/structures/two_three_tree/buffered_tree.h"

namespace coppice {

class LiveIndex {
 public:
  LiveIndex(const FieldIndex& index, Scheduler& scheduler);

  const IndexDefinition& definition() const { return *definition_; }
  bool takes_writes() const { return members_.has_value(); }
  bool is_built() const { return takes_writes() && !backlog_; }

  // Replaces an entry's member, if the index takes writes. An empty member is none.
  void Replace(std::string_view before, std::string_view after) {
    if (members_) members_->Replace(before, after);
  }

  // Takes one step towards being built, in which it reads up to `max_changes` entries. An unbuilt
  // index first adopts `built`, which must have the same path. `entries` and `family` are the
  // keyspace's.
  void CatchUpFrom(const BuiltIndex& built, Ctrie<Entry>& entries, Family& family,
                   size_t max_changes);

  // Returns the index as a value, which has members only if it is built.
  FieldIndex Freeze();

 private:
  const std::shared_ptr<const IndexDefinition> definition_;
  Scheduler& scheduler_;
  std::optional<BufferedTree> members_;      // Unset while it is unbuilt.
  std::optional<CtrieDiff<Entry>> backlog_;  // Set only while it is catching up.
  // These keep the backlog's two snapshots members of the family.
  std::array<std::shared_ptr<const void>, 2> backlog_memberships_;
};

}  // namespace coppice
