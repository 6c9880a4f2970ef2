#include "storage/state/keyspace/field_index.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/state/keyspace/entry_scan.h"
#include "storage/structures/ctrie/diff.h"
#include "storage/structures/two_three_tree/buffered_tree.h"
#include "storage/structures/two_three_tree/stoppable_sets.h"

namespace coppice {
namespace {

std::string MemberFor(const Entry* entry, const JsonPath& path) {
  if (entry == nullptr) return {};
  return FieldIndex::MemberOf(JsonDocument(entry->value()).Get(path), entry->key());
}

// What one worker has gathered: sorted runs, and members for the next.
struct Runs {
  static constexpr size_t kMembersPerRun = 1 << 16;
  // So that sorting a run of long keys does not hold up a stop.
  static constexpr size_t kBytesPerRun = 16 << 20;

  void Seal() {
    std::vector<std::string_view> sorted(open.begin(), open.end());
    std::ranges::sort(sorted);
    trees.push_back(TwoThreeTree::OfSorted(sorted));
    open.clear();
    open_bytes = 0;
  }

  static Runs Join(Runs left, Runs right) {
    right.Seal();
    std::ranges::move(right.trees, std::back_inserter(left.trees));
    return left;
  }

  std::vector<TwoThreeTree> trees;
  std::vector<std::string> open;
  size_t open_bytes = 0;
};

}  // namespace

std::string FieldIndex::PrefixOf(Value value) {
  value.text = value.text.substr(0, kTextBytes);
  std::string prefix;
  AppendSortKey(value, prefix);
  return prefix;
}

std::string FieldIndex::MemberOf(const Value& field, std::string_view key) {
  return field.is_null() ? std::string() : PrefixOf(field).append(key);
}

absl::StatusOr<BuiltIndex> BuiltIndex::Of(IndexDefinition definition,
                                          const CtrieSnapshot<Entry>& entries, size_t count,
                                          Scheduler& scheduler, const std::stop_token& stop) {
  const EntryScan scan = EntryScan::OfAll(entries, count);
  const auto gather = [&](Runs& runs, size_t begin, size_t end) {
    scan.ForEach(begin, end, [&](const Entry& entry) {
      std::string member = MemberFor(&entry, definition.path);
      runs.open_bytes += member.size();
      if (!member.empty()) runs.open.push_back(std::move(member));
      return !stop.stop_requested();
    });
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");
    if (runs.open.size() >= Runs::kMembersPerRun || runs.open_bytes >= Runs::kBytesPerRun) {
      runs.Seal();
    }
    return absl::OkStatus();
  };
  COPPICE_ASSIGN_OR_RETURN(
      Runs runs, scheduler.TryReduce<Runs>(scan.size(), gather, Runs::Join, scan.Options(stop)));

  // In pairs, as in a merge sort.
  for (size_t next = 0; next + 1 < runs.trees.size(); next += 2) {
    COPPICE_ASSIGN_OR_RETURN(
        TwoThreeTree both,
        UnionUnlessStopped(std::exchange(runs.trees[next], {}),
                           std::exchange(runs.trees[next + 1], {}), scheduler, stop));
    runs.trees.push_back(std::move(both));
  }
  return BuiltIndex{{std::make_shared<IndexDefinition>(std::move(definition)), runs.trees.back()},
                    entries};
}

size_t BuiltIndex::CatchUp(const CtrieSnapshot<Entry>& later, Scheduler& scheduler,
                           const std::stop_token& stop) {
  BufferedTree members(index.members, scheduler);
  CtrieDiff<Entry> changes(std::exchange(entries, later), later);
  size_t count = 0;
  for (; const auto change = changes.Next(); ++count) {
    if (stop.stop_requested()) return count;
    members.Replace(MemberFor(change->before, index.definition->path),
                    MemberFor(change->after, index.definition->path));
  }
  index.members = members.Current();
  return count;
}

}  // namespace coppice
