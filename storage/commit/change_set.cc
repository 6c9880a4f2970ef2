#include "storage/commit/change_set.h"

#include <cassert>
#include <utility>

#include "scheduler/cache_line.h"
#include "storage/structures/memory/heap.h"

namespace coppice {

// RecordOf casts the kind of an effect to the type of its event.
static_assert(static_cast<int>(Event::Type::kPut) == static_cast<int>(KeyEffect::Kind::kPut));
static_assert(static_cast<int>(Event::Type::kDelete) == static_cast<int>(KeyEffect::Kind::kDelete));
static_assert(static_cast<int>(Event::Type::kExpire) == static_cast<int>(KeyEffect::Kind::kExpire));

ChangeSet::ChangeSet(const Batch& batch, std::optional<KeyspaceChange> keyspace_change)
    : base(batch.base()), revision(batch.revision()), keyspace_change(std::move(keyspace_change)) {
  records_.reserve(batch.key_effects().size());
  const Keyspace* keyspace = nullptr;
  for (const KeyEffect& effect : batch.key_effects()) {
    if (effect.keyspace != keyspace) [[unlikely]] {
      keyspace = effect.keyspace;
      if (!runs_.empty()) runs_.back().end = records_.size();
      runs_.push_back({.keyspace = keyspace->info().name, .end = batch.key_effects().size()});
    }
    const Record record = RecordOf(effect);
    records_.push_back(record);
    footprint_ += sizeof record + record.entry().footprint();
  }

  // About what its slot in the feed's pool takes.
  constexpr size_t kSlotBytes = 16;
  footprint_ += sizeof(ChangeSet) + kSlotBytes;
  for (const Run& run : runs_) footprint_ += sizeof(Run) + run.keyspace.size();
}

ChangeSet::~ChangeSet() {
  // These entries were last used long ago, so their cache misses are started well ahead.
  constexpr size_t kGroupSize = 64;
  for (size_t begin = 0; begin < records_.size(); begin += kGroupSize) {
    const size_t count = std::min(kGroupSize, records_.size() - begin);
    const auto group = std::span(records_).subspan(begin, count);
    for (const Record record : group) PrefetchLineToWrite(&record.entry());
    for (const Record record : group) record.entry().LeaveHistory();
  }
}

inline ChangeSet::Record ChangeSet::RecordOf(const KeyEffect& effect) {
  const auto type = static_cast<Event::Type>(effect.kind);
  if (const Entry* put = effect.result()) {
    assert(put->revision() == effect.revision);
    put->EnterHistory();
    return {*put, type};
  }

  const EntryRef removal = Entry::Make(effect.entry->key(), /*value=*/{}, effect.revision);
  removal->EnterHistory();
  return {*removal, type};
}

}  // namespace coppice
