// A secondary index: a 2-3 tree with a member for each entry whose field is not null. A member is
// the field's sort key and then the entry's key. It is a value, so a fork copies its root.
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
  std::string name;
  JsonPath path;
};

struct FieldIndex {
  // Longer text is cut, so a search for it finds more than it asks for.
  static constexpr size_t kTextBytes = 128;

  // What the members for this value begin with.
  static std::string PrefixOf(Value value);
  // Empty if the field is null.
  static std::string MemberOf(const Value& field, std::string_view key);
  static std::string_view KeyOf(std::string_view member) {
    return member.substr(SortKeySize(member));
  }

  std::shared_ptr<const IndexDefinition> definition;
  TwoThreeTree members;
};

// An index with the entries that it is of.
struct BuiltIndex {
  // In parallel. `count` is the number of entries. It fails only for a stop request.
  static absl::StatusOr<BuiltIndex> Of(IndexDefinition definition,
                                       const CtrieSnapshot<Entry>& entries, size_t count,
                                       Scheduler& scheduler, const std::stop_token& stop = {});

  // Takes time for what differs between relatives, and returns how many entries did. After a stop
  // request, the index is of no use.
  size_t CatchUp(const CtrieSnapshot<Entry>& later, Scheduler& scheduler,
                 const std::stop_token& stop = {});

  FieldIndex index;
  CtrieSnapshot<Entry> entries;
};

}  // namespace coppice
