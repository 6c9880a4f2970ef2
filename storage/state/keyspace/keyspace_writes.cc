// The part of Keyspace that writes keys: first to the Ctrie, and then to the trees.
#include <absl/container/fixed_array.h>

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "storage/state/keyspace/erasure.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {
namespace {

using Write = Keyspace::Write;

// Fewer writes are applied in less time than a helper thread takes to wake.
constexpr size_t kMinWritesInParallel = 4096;
// A range is erased this many keys at a time, which bounds the memory that the work needs.
constexpr size_t kKeysErasedAtOnce = 1 << 13;

// Calls `visit(begin, count)` for each group of [begin, end) whose cache misses can overlap.
template <class Visit>
void ForEachGroup(size_t begin, size_t end, const Visit& visit) {
  for (; begin < end; begin += ctrie::kLookupGroup) {
    visit(begin, std::min(ctrie::kLookupGroup, end - begin));
  }
}

// Does those of the writes that TryOverwrite has left, for which `old_entries` has null.
void InsertOrRemoveRest(Ctrie<Entry>& entries, std::span<const Write> writes,
                        const Entry** old_entries, OtherWriters others, const epoch::Guard& guard) {
  for (size_t i = 0; i < writes.size(); ++i) {
    if (old_entries[i] != nullptr) continue;
    const Write& write = writes[i];
    old_entries[i] = write.leaf != nullptr ? entries.Insert(write.key, *write.leaf, guard, others)
                                           : entries.Remove(write.key, guard, others);
  }
}

// Prefetches for InsertOrRemoveRest. There must be at most a group of writes.
void PrefetchRest(const Ctrie<Entry>& entries, std::span<const Write> writes,
                  const Entry* const* old_entries, const epoch::Guard& guard) {
  std::array<HashedKey, ctrie::kLookupGroup> keys;
  size_t count = 0;
  for (size_t i = 0; i < writes.size(); ++i) {
    if (old_entries[i] != nullptr) continue;
    keys[count] = writes[i].key;
    ++count;
  }
  entries.Prefetch(std::span(keys).first(count), guard);
}

Time DeadlineOf(const Entry* entry) { return entry != nullptr ? entry->expires_at() : kNever; }

}  // namespace

void Keyspace::Apply(std::span<const Write> writes) {
  // A thread that works alone takes a group at a time through all steps, while it is in the cache.
  const size_t slice_size = IsWorthSharing(writes) ? writes.size() : ctrie::kLookupGroup;
  absl::FixedArray<const Entry*, ctrie::kLookupGroup> old_entries(slice_size);
  const std::shared_ptr<Erasure> ongoing_erasure = erasure();

  while (!writes.empty()) {
    const std::span<const Write> slice = writes.first(std::min(slice_size, writes.size()));
    writes = writes.subspan(slice.size());

    const epoch::Guard guard;
    WriteEntries(slice, old_entries.data(), guard);
    UpdateOrder(slice, old_entries.data());
    UpdateDeadlines(slice, old_entries.data());
    UpdateFieldIndexes(slice, old_entries.data());
    if (ongoing_erasure) ongoing_erasure->MirrorWrites(slice);
  }
}

void Keyspace::Erase(const KeyRange& range) {
  EraseFirst(range, /*max_keys=*/SIZE_MAX);
  if (const std::shared_ptr<Erasure> ongoing = erasure()) ongoing->MirrorErase(range);
}

size_t Keyspace::EraseFirst(const KeyRange& range, size_t max_keys) {
  const TwoThreeTree order = Order();
  RankRange ranks = RanksOf(range, order);
  ranks.end = ranks.begin + std::min(ranks.size(), max_keys);

  std::vector<Write> removals;
  std::vector<const Entry*> old_entries;
  for (size_t first = ranks.begin; first < ranks.end; first += kKeysErasedAtOnce) {
    const RankRange slice{.begin = first, .end = std::min(first + kKeysErasedAtOnce, ranks.end)};
    removals.clear();
    KeyCopies keys;
    order.VisitKeys(slice, [&](std::string_view key) {
      removals.push_back({.key = HashKey(keys.Keep(key)), .leaf = nullptr});
    });
    old_entries.resize(removals.size());

    const epoch::Guard guard;
    WriteEntries(removals, old_entries.data(), guard);
    UpdateDeadlines(removals, old_entries.data());
    UpdateFieldIndexes(removals, old_entries.data());
  }

  // In the key order the keys are adjacent, so they are cut out in one piece.
  order_.Erase(ranks);
  return ranks.size();
}

bool Keyspace::IsWorthSharing(std::span<const Write> writes) {
  return writes.size() >= kMinWritesInParallel;
}

void Keyspace::WriteEntries(std::span<const Write> writes, const Entry** old_entries,
                            const epoch::Guard& guard) {
  Ctrie<Entry>& entries = *entries_;
  if (!IsWorthSharing(writes)) {
    ForEachGroup(0, writes.size(), [&](size_t begin, size_t count) {
      const std::span<const Write> group = writes.subspan(begin, count);
      entries.TryOverwrite(group, old_entries + begin, guard);
      InsertOrRemoveRest(entries, group, old_entries + begin, OtherWriters::kNone, guard);
    });
    return;
  }

  // No thread may copy a node while another writes to it in place, so these are two steps.
  scheduler_.For(writes.size(), [&](size_t part_begin, size_t part_end) {
    ForEachGroup(part_begin, part_end, [&](size_t begin, size_t count) {
      entries.TryOverwrite(writes.subspan(begin, count), old_entries + begin, epoch::Guard());
    });
  });
  const bool is_done = std::ranges::count(std::span(old_entries, writes.size()), nullptr) == 0;
  if (is_done) return;

  scheduler_.For(writes.size(), [&](size_t part_begin, size_t part_end) {
    ForEachGroup(part_begin, part_end, [&](size_t begin, size_t count) {
      const std::span<const Write> group = writes.subspan(begin, count);
      const epoch::Guard own_guard;
      PrefetchRest(entries, group, old_entries + begin, own_guard);
      InsertOrRemoveRest(entries, group, old_entries + begin, OtherWriters::kPossible, own_guard);
    });
  });
}

void Keyspace::UpdateOrder(std::span<const Write> writes, const Entry* const* old_entries) {
  for (size_t i = 0; i < writes.size(); ++i) {
    const bool existed = old_entries[i] != nullptr;
    const bool exists = writes[i].leaf != nullptr;
    if (exists && !existed) order_.Insert(writes[i].key.bytes);
    if (existed && !exists) order_.Erase(writes[i].key.bytes);
  }
}

void Keyspace::UpdateDeadlines(std::span<const Write> writes, const Entry* const* old_entries) {
  for (size_t i = 0; i < writes.size(); ++i) {
    const Time old_deadline = DeadlineOf(old_entries[i]);
    const Time new_deadline = DeadlineOf(writes[i].leaf);
    if (old_deadline == new_deadline) continue;

    const std::string_view key = writes[i].key.bytes;
    if (old_deadline != kNever) deadlines_.Erase(DeadlineIndex::Member(old_deadline, key));
    if (new_deadline != kNever) deadlines_.Insert(DeadlineIndex::Member(new_deadline, key));
    earliest_key_deadline_ = std::min(earliest_key_deadline_, new_deadline);
  }
}

void Keyspace::UpdateFieldIndexes(std::span<const Write> writes, const Entry* const* old_entries) {
  if (std::ranges::none_of(field_indexes_, &LiveIndex::takes_writes)) return;

  // Reading the values is most of the work, and that part can be shared.
  std::vector<std::vector<std::string>> old_members(writes.size());
  std::vector<std::vector<std::string>> new_members(writes.size());
  const auto read_members = [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      old_members[i] = IndexMembersOf(old_entries[i]);
      new_members[i] = IndexMembersOf(writes[i].leaf);
    }
  };
  if (IsWorthSharing(writes)) {
    scheduler_.For(writes.size(), read_members);
  } else {
    read_members(0, writes.size());
  }

  size_t position = 0;
  for (LiveIndex& index : field_indexes_) {
    for (size_t i = 0; i < writes.size(); ++i) {
      index.Replace(old_members[i][position], new_members[i][position]);
    }
    ++position;
  }
}

std::vector<std::string> Keyspace::IndexMembersOf(const Entry* entry) const {
  if (entry == nullptr) return std::vector<std::string>(field_indexes_.size());

  std::vector<std::string> members;
  members.reserve(field_indexes_.size());
  JsonDocument document(entry->value());
  for (const LiveIndex& index : field_indexes_) {
    members.push_back(FieldIndex::MemberOf(document.Get(index.definition().path), entry->key()));
  }
  return members;
}

}  // namespace coppice
