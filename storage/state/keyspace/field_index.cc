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

// The members that one worker has gathered. As in a merge sort, they are sorted in runs of a
// bounded size, which are merged at the end.
struct SortedRuns {
  static constexpr size_t kMembersPerRun = 1 << 16;
  // Runs are bounded in bytes too, so that sorting one of long keys does not hold up a stop.
  static constexpr size_t kBytesPerRun = 16 << 20;

  // An empty member is none, and is left out.
  void Add(std::string&& member) {
    unsorted_bytes += member.size();
    if (!member.empty()) unsorted.push_back(std::move(member));
  }

  bool has_full_run() const {
    return unsorted.size() >= kMembersPerRun || unsorted_bytes >= kBytesPerRun;
  }

  void FinishRun() {
    std::vector<std::string_view> sorted(unsorted.begin(), unsorted.end());
    std::ranges::sort(sorted);
    runs.push_back(TwoThreeTree::OfSorted(sorted));
    unsorted.clear();
    unsorted_bytes = 0;
  }

  // The scheduler adds each worker's part to a total that starts empty, so only the part can have
  // unsorted members.
  static SortedRuns Join(SortedRuns total, SortedRuns part) {
    part.FinishRun();
    std::ranges::move(part.runs, std::back_inserter(total.runs));
    return total;
  }

  std::vector<TwoThreeTree> runs;
  std::vector<std::string> unsorted;  // The members of the next run.
  size_t unsorted_bytes = 0;
};

// Reads the field of every entry, in parallel.
absl::StatusOr<SortedRuns> GatherMembers(const EntryScan& scan, const JsonPath& path,
                                         Scheduler& scheduler, const std::stop_token& stop) {
  const auto gather = [&](SortedRuns& part, size_t begin, size_t end) {
    scan.ForEach(begin, end, [&](const Entry& entry) {
      part.Add(FieldIndex::MemberFor(&entry, path));
      return !stop.stop_requested();
    });
    if (stop.stop_requested()) return absl::CancelledError("the index was not finished");
    if (part.has_full_run()) part.FinishRun();
    return absl::OkStatus();
  };
  return scheduler.TryReduce<SortedRuns>(scan.size(), gather, SortedRuns::Join, scan.Options(stop));
}

// Merges the runs in pairs until one is left. There must be at least one. The vector serves as a
// queue: each union goes to its back, and the two runs that made it are freed.
absl::StatusOr<TwoThreeTree> MergeRuns(std::vector<TwoThreeTree> runs, Scheduler& scheduler,
                                       const std::stop_token& stop) {
  for (size_t next = 0; next + 1 < runs.size(); next += 2) {
    const TwoThreeTree first = std::exchange(runs[next], {});
    const TwoThreeTree second = std::exchange(runs[next + 1], {});
    COPPICE_ASSIGN_OR_RETURN(TwoThreeTree both, UnionUnlessStopped(first, second, scheduler, stop));
    runs.push_back(std::move(both));
  }
  return runs.back();
}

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

std::string FieldIndex::MemberFor(const Entry* entry, const JsonPath& path) {
  if (entry == nullptr) return {};
  return MemberOf(JsonDocument(entry->value()).Get(path), entry->key());
}

absl::StatusOr<BuiltIndex> BuiltIndex::Of(IndexDefinition definition,
                                          const CtrieSnapshot<Entry>& entries, size_t count,
                                          Scheduler& scheduler, const std::stop_token& stop) {
  const EntryScan scan = EntryScan::OfAll(entries, count);
  COPPICE_ASSIGN_OR_RETURN(SortedRuns gathered,
                           GatherMembers(scan, definition.path, scheduler, stop));
  COPPICE_ASSIGN_OR_RETURN(TwoThreeTree members,
                           MergeRuns(std::move(gathered.runs), scheduler, stop));

  FieldIndex index{.definition = std::make_shared<IndexDefinition>(std::move(definition)),
                   .members = std::move(members)};
  return BuiltIndex{.index = std::move(index), .entries = entries};
}

size_t BuiltIndex::CatchUp(const CtrieSnapshot<Entry>& later, Scheduler& scheduler,
                           const std::stop_token& stop) {
  BufferedTree members(index.members, scheduler);
  CtrieSnapshot<Entry> earlier = std::exchange(entries, later);
  CtrieDiff<Entry> changes(std::move(earlier), later);

  const JsonPath& path = index.definition->path;
  size_t changed = 0;
  while (const auto change = changes.Next()) {
    if (stop.stop_requested()) return changed;
    members.Replace(FieldIndex::MemberFor(change->before, path),
                    FieldIndex::MemberFor(change->after, path));
    ++changed;
  }
  index.members = members.Current();
  return changed;
}

}  // namespace coppice
