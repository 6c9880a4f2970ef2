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

// Finding a change in the Ctries and sorting it costs about as much as reading this many keys in
// order.
constexpr size_t kKeysReadPerChange = 8;
// The budget for the smallest range, and a cap that bounds the memory for the largest.
constexpr size_t kBaseChangeBudget = 16;
constexpr size_t kMaxChangeBudget = 1 << 18;

std::string_view KeyOfChange(const EntryChange& change) {
  const Entry* either = change.before != nullptr ? change.before : change.after;
  return either->key();
}

// A new revision with the same value and expiry time is not a difference.
bool EntriesDiffer(const Entry* a, const Entry* b) {
  if (a == b) return false;
  if (a == nullptr || b == nullptr) return true;
  return a->value() != b->value() || a->expires_at() != b->expires_at();
}

const Entry* NullIfExpired(const Entry* entry, const View& view) {
  return entry != nullptr && entry->IsLiveAt(view.clock) ? entry : nullptr;
}

// The number of changes at which reading both views in order becomes as good as collecting them.
size_t ChangeBudget(const View& before, const View& after, const KeyRange& range) {
  const size_t keys = RanksOf(range, before.contents.index.order).size() +
                      RanksOf(range, after.contents.index.order).size();
  return std::min(keys / kKeysReadPerChange + kBaseChangeBudget, kMaxChangeBudget);
}

// Collects the changes in no particular order, and skips the subtrees that the two Ctries share. It
// gives up and returns nothing if there are too many changes, or after a stop request.
std::optional<std::vector<EntryChange>> TryCollectChanges(const View& before, const View& after,
                                                          const KeyRange& range, const Work& work) {
  size_t budget = ChangeBudget(before, after, range);
  std::vector<EntryChange> changes;
  const auto add_if_changed = [&](const Entry* entry_before, const Entry* entry_after) {
    const EntryChange change{.before = NullIfExpired(entry_before, before),
                             .after = NullIfExpired(entry_after, after)};
    if (EntriesDiffer(change.before, change.after) && range.Contains(KeyOfChange(change))) {
      changes.push_back(change);
    }
  };

  CtrieDiff<Entry> diff(before.contents.entries, after.contents.entries);
  while (const std::optional<EntryChange> change = diff.Next()) {
    --budget;
    if (budget == 0 || work.stop.stop_requested()) return std::nullopt;
    add_if_changed(change->before, change->after);
  }

  // An entry that the views share is a change too if it has expired by only one of their clocks.
  if (before.clock == after.clock) return changes;
  const View& later = before.clock < after.clock ? after : before;
  const size_t expired_count = later.contents.index.deadlines.CountDue(later.clock);
  if (expired_count > budget) return std::nullopt;

  later.contents.index.deadlines.VisitSoonest(expired_count, [&](std::string_view key) {
    const Entry* entry = before.contents.entries.Find(HashKey(key));
    const bool is_shared = entry == after.contents.entries.Find(HashKey(key));
    if (is_shared) add_if_changed(entry, entry);
  });
  return changes;
}

absl::Status SortAndSendChanges(std::vector<EntryChange>& changes, const Work& work,
                                ChangeSink sink) {
  const auto by_key = [](const EntryChange& a, const EntryChange& b) {
    return KeyOfChange(a) < KeyOfChange(b);
  };
  COPPICE_RETURN_IF_ERROR(SortUnlessStopped(changes, work.stop, by_key));

  for (const EntryChange& change : changes) {
    COPPICE_RETURN_IF_ERROR(sink(change.before, change.after));
  }
  return absl::OkStatus();
}

// Given the next entry of each view, returns those that have the lesser of the two keys.
EntryChange EntriesOfLeastKey(const Entry* before, const Entry* after) {
  if (before != nullptr && after != nullptr) {
    const int order = before->key().compare(after->key());
    if (order < 0) return {.before = before, .after = nullptr};
    if (order > 0) return {.before = nullptr, .after = after};
  }
  return {.before = before, .after = after};
}

// Reads the range of both views side by side, in key order.
absl::Status ScanAndSendChanges(const View& before, const View& after, const KeyRange& range,
                                const Work& work, ChangeSink sink) {
  Cursor before_cursor(before.contents, range, before.clock);
  Cursor after_cursor(after.contents, range, after.clock);

  while (before_cursor.Peek() != nullptr || after_cursor.Peek() != nullptr) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    const EntryChange entries = EntriesOfLeastKey(before_cursor.Peek(), after_cursor.Peek());
    if (EntriesDiffer(entries.before, entries.after)) {
      COPPICE_RETURN_IF_ERROR(sink(entries.before, entries.after));
    }
    if (entries.before != nullptr) before_cursor.Next();
    if (entries.after != nullptr) after_cursor.Next();
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Diff(const View& before, const View& after, const KeyRange& range, const Work& work,
                  ChangeSink sink) {
  return RefuseIfOutOfMemory([&] {
    std::optional<std::vector<EntryChange>> changes = TryCollectChanges(before, after, range, work);
    if (changes) return SortAndSendChanges(*changes, work, sink);
    return ScanAndSendChanges(before, after, range, work, sink);
  });
}

}  // namespace coppice::query
