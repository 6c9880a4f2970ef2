// A secondary index over one JSON field, and how it is built from a snapshot.
//
// The index is a 2-3 tree with a member for each entry whose field is not null. A member is the
// field's sort key followed by the entry's key. An index is a value, so a fork copies only its
// root.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>

#include "scheduler/scheduler.h"
#include "storage/state/json/document.h"
#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/snapshot.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

struct IndexDefinition {
  friend bool operator==(const IndexDefinition&, const IndexDefinition&) = default;

  std::string name;
  JsonPath path;
};

struct FieldIndex {
  // Only this much of a text is indexed, so a search for a longer one may find other entries too.
  static constexpr size_t kTextBytes = 128;

  // Returns what every member begins with whose field has this value.
  static std::string PrefixOf(Value value);
  // Returns the member for an entry with this field and key, or "" if the field is null.
  static std::string MemberOf(const Value& field, std::string_view key);
  // Returns the entry's member of an index on `path`, or "" if the entry or its field is null.
  static std::string MemberFor(const Entry* entry, const JsonPath& path);
  // Returns the key of the entry that a member stands for.
  static std::string_view KeyOf(std::string_view member) {
    return member.substr(SortKeySize(member));
  }

  std::shared_ptr<const IndexDefinition> definition;
  TwoThreeTree members;
  // False from a start until the index is built again. It has no members then, and answers nothing.
  bool is_built = true;
};

// An index together with the snapshot that it describes, so that it can be brought up to date
// later.
struct BuiltIndex {
  // Builds the index in parallel. `count` is the number of entries. It fails only if a stop is
  // requested.
  static absl::StatusOr<BuiltIndex> Of(IndexDefinition definition,
                                       const CtrieSnapshot<Entry>& entries, size_t count,
                                       Scheduler& scheduler, const std::stop_token& stop = {});

  // Makes this the index of `later`, and returns how many entries differed. If the two snapshots
  // descend from one Ctrie, it takes time only for those. After a stop request, the index is of no
  // use.
  size_t CatchUp(const CtrieSnapshot<Entry>& later, Scheduler& scheduler,
                 const std::stop_token& stop = {});

  FieldIndex index;
  CtrieSnapshot<Entry> entries;
  // The Contents::membership of `entries`, so that the memory limit sees what they keep alive.
  std::shared_ptr<const void> membership;
};

}  // namespace coppice
