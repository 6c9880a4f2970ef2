#include "storage/query/diff.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "scheduler/out_of_memory.h"
#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"
#include "storage/state/keyspace/cursor.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice::query {
namespace {

using EntryChange = CtrieDiff<Entry>::Change;

std::string_view KeyOfChange(const EntryChange& change) {
  return (change.before ? change.before : change.after)->key();
}

bool Differ(const Entry* a, const Entry* b) {
  return a != b && (a == nullptr || b == nullptr || a->value() != b->value() ||
                    a->expires_at() != b->expires_at());
}

// In no order. It skips what the two share. Nothing if so much differs that reading both in order
// is as good.
std::optional<std::vector<EntryChange>> FewChanges(const View& before, const View& after,
                                                   const KeyRange& range, const Work& work) {
  constexpr size_t kMostChanges = 1 << 18;
  const size_t keys = RanksOf(range, before.contents.index.order).size() +
                      RanksOf(range, after.contents.index.order).size();
  size_t allowance = std::min(keys / 8 + 16, kMostChanges);
  std::vector<EntryChange> changes;
  const auto add = [&](const Entry* old, const Entry* young) {
    const EntryChange live{old && old->IsLiveAt(before.clock) ? old : nullptr,
                           young && young->IsLiveAt(after.clock) ? young : nullptr};
    if (Differ(live.before, live.after) && range.Contains(KeyOfChange(live)))
      changes.push_back(live);
  };
  CtrieDiff<Entry> diff(before.contents.entries, after.contents.entries);
  while (const std::optional<EntryChange> change = diff.Next()) {
    if (--allowance == 0 || work.stop.stop_requested()) return std::nullopt;
    add(change->before, change->after);
  }

  // An entry that they share may have expired by just one of their clocks.
  const View& later = before.clock < after.clock ? after : before;
  const size_t due =
      before.clock == after.clock ? 0 : later.contents.index.deadlines.CountDue(later.clock);
  if (due > allowance) return std::nullopt;
  later.contents.index.deadlines.ForEachSoonest(due, [&](std::string_view key) {
    const Entry* entry = before.contents.entries.Find(HashKey(key));
    if (entry == after.contents.entries.Find(HashKey(key))) add(entry, entry);
  });
  return changes;
}

absl::Status SendChanges(const View& before, const View& after, const KeyRange& range,
                         const Work& work, ChangeSink sink) {
  if (auto changes = FewChanges(before, after, range, work)) {
    const auto by_key = [](const auto& a, const auto& b) {
      return KeyOfChange(a) < KeyOfChange(b);
    };
    COPPICE_RETURN_IF_ERROR(SortUnlessStopped(*changes, work.stop, by_key));
    for (const EntryChange& change : *changes)
      COPPICE_RETURN_IF_ERROR(sink(change.before, change.after));
    return absl::OkStatus();
  }
  Cursor left(before.contents, range, before.clock);
  Cursor right(after.contents, range, after.clock);
  while (left.Peek() != nullptr || right.Peek() != nullptr) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    const int order = !left.Peek()    ? 1
                      : !right.Peek() ? -1
                                      : left.Peek()->key().compare(right.Peek()->key());
    const EntryChange change{order <= 0 ? left.Peek() : nullptr,
                             order >= 0 ? right.Peek() : nullptr};
    if (Differ(change.before, change.after))
      COPPICE_RETURN_IF_ERROR(sink(change.before, change.after));
    if (order <= 0) left.Next();
    if (order >= 0) right.Next();
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Diff(const View& before, const View& after, const KeyRange& range, const Work& work,
                  ChangeSink sink) {
  return RefuseIfOutOfMemory([&] { return SendChanges(before, after, range, work, sink); });
}

}  // namespace coppice::query
