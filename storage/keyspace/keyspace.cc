#include "storage/keyspace/keyspace.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace coppice {
namespace {

// A range is erased this many keys at a time, which bounds the memory that the work needs.
constexpr size_t kKeysPerErasure = 1 << 16;

}  // namespace

Keyspace::Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler)
    : info_(std::move(info)),
      entries_(contents.entries),
      scheduler_(scheduler),
      order_(contents.index.order, scheduler),
      deadlines_(contents.index.deadlines.tree(), scheduler),
      earliest_key_deadline_(contents.index.deadlines.Earliest()),
      family_(contents.family) {}

Keyspace::Indexed Keyspace::Exchange(HashedKey key, const Entry* entry, const epoch::Guard& guard) {
  const Entry* before = entry ? entries_.Insert(key, *entry, guard) : entries_.Remove(key, guard);
  return before ? Indexed(before->expires_at()) : std::nullopt;
}

void Keyspace::Reindex(std::string_view key, Indexed before, const Entry* entry) {
  if (entry && !before) order_.Insert(key);
  if (!entry && before) order_.Erase(key);

  const Time old_deadline = before.value_or(kNever);
  const Time new_deadline = entry ? entry->expires_at() : kNever;
  if (old_deadline == new_deadline) return;
  if (old_deadline != kNever) deadlines_.Erase(DeadlineIndex::Member(old_deadline, key));
  if (new_deadline != kNever) deadlines_.Insert(DeadlineIndex::Member(new_deadline, key));
  earliest_key_deadline_ = std::min(earliest_key_deadline_, new_deadline);
}

void Keyspace::Erase(const KeyRange& range) {
  const TwoThreeTree order = Order();
  const RankRange ranks = RanksOf(range, order);
  std::vector<HashedKey> keys;
  std::vector<Time> deadlines;
  for (size_t first = ranks.begin; first < ranks.end; first += kKeysPerErasure) {
    keys.clear();
    order.ForEach({first, std::min(first + kKeysPerErasure, ranks.end)},
                  [&](std::string_view key) { keys.push_back(HashKey(key)); });
    deadlines.resize(keys.size());
    scheduler_.For(keys.size(), [&](size_t begin, size_t end) {
      const epoch::Guard guard;
      Prefetch(std::span(keys).subspan(begin, end - begin), guard);
      for (size_t i = begin; i < end; ++i) deadlines[i] = *Exchange(keys[i], nullptr, guard);
    });
    for (size_t i = 0; i < keys.size(); ++i) {
      if (deadlines[i] == kNever) continue;
      deadlines_.Erase(DeadlineIndex::Member(deadlines[i], keys[i].bytes));
    }
  }
  order_.Erase(ranks);
}

DeadlineIndex Keyspace::Deadlines() {
  DeadlineIndex deadlines(deadlines_.Current());
  earliest_key_deadline_ = deadlines.Earliest();
  return deadlines;
}

Time Keyspace::earliest_deadline() const {
  return info_.is_snapshot() ? info_.expires_at : earliest_key_deadline_;
}

}  // namespace coppice
