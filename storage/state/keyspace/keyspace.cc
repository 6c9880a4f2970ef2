#include "storage/state/keyspace/keyspace.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/state/keyspace/erasure.h"

namespace coppice {
namespace {

// A range is erased this many keys at a time, which bounds the memory that the work needs.
constexpr size_t kKeysPerErasure = 1 << 16;

}  // namespace

Keyspace::Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler)
    : info_(std::move(info)),
      entries_(std::make_shared<Ctrie<Entry>>(contents.entries)),
      scheduler_(scheduler),
      order_(contents.index.order, scheduler),
      deadlines_(contents.index.deadlines.tree(), scheduler),
      earliest_key_deadline_(contents.index.deadlines.Earliest()),
      family_(contents.family) {
  family_->Add(entries_);
  for (const FieldIndex& index : contents.fields)
    fields_.push_back({index.definition, {index.members, scheduler}});
}

Keyspace::Indexed Keyspace::Exchange(HashedKey key, const Entry* entry, const epoch::Guard& guard) {
  const Entry* before = entry ? entries_->Insert(key, *entry, guard) : entries_->Remove(key, guard);
  Indexed indexed{before ? std::optional(before->expires_at()) : std::nullopt};
  if (fields_.empty()) return indexed;
  for (const Entry* version : {before, entry}) {
    JsonDocument document(version ? version->value() : std::string_view());
    for (const LiveIndex& index : fields_) {
      indexed.members.push_back(
          FieldIndex::MemberOf(document.Get(index.definition->path), key.bytes));
    }
  }
  return indexed;
}

void Keyspace::Reindex(std::string_view key, const Indexed& before, const Entry* entry) {
  if (entry && !before.deadline) order_.Insert(key);
  if (!entry && before.deadline) order_.Erase(key);
  ReindexAllButOrder(key, before, entry);
  if (const std::shared_ptr<Erasure> beside = erasure()) beside->MirrorWrite(key, entry);
}

void Keyspace::ReindexAllButOrder(std::string_view key, const Indexed& before, const Entry* entry) {
  size_t next = 0;
  for (LiveIndex& index : fields_) {
    index.members.Replace(before.members[next], before.members[next + fields_.size()]);
    ++next;
  }

  const Time old_deadline = before.deadline.value_or(kNever);
  const Time new_deadline = entry ? entry->expires_at() : kNever;
  if (old_deadline == new_deadline) return;
  if (old_deadline != kNever) deadlines_.Erase(DeadlineIndex::Member(old_deadline, key));
  if (new_deadline != kNever) deadlines_.Insert(DeadlineIndex::Member(new_deadline, key));
  earliest_key_deadline_ = std::min(earliest_key_deadline_, new_deadline);
}

void Keyspace::Erase(const KeyRange& range) {
  EraseFirst(range, SIZE_MAX);
  if (const std::shared_ptr<Erasure> beside = erasure()) beside->MirrorErase(range);
}

size_t Keyspace::EraseFirst(const KeyRange& range, size_t max_keys) {
  const TwoThreeTree order = Order();
  RankRange ranks = RanksOf(range, order);
  ranks.end = ranks.begin + std::min(ranks.size(), max_keys);
  std::vector<HashedKey> keys;
  std::vector<Indexed> before;
  for (size_t first = ranks.begin; first < ranks.end; first += kKeysPerErasure) {
    keys.clear();
    order.ForEach({first, std::min(first + kKeysPerErasure, ranks.end)},
                  [&](std::string_view key) { keys.push_back(HashKey(key)); });
    before.resize(keys.size());
    scheduler_.For(keys.size(), [&](size_t begin, size_t end) {
      const epoch::Guard guard;
      Prefetch(std::span(keys).subspan(begin, end - begin), guard);
      for (size_t i = begin; i < end; ++i) before[i] = Exchange(keys[i], nullptr, guard);
    });
    for (size_t i = 0; i < keys.size(); ++i) ReindexAllButOrder(keys[i].bytes, before[i], nullptr);
  }
  order_.Erase(ranks);
  return ranks.size();
}

Contents Keyspace::Freeze() {
  const auto entries = std::make_shared<const CtrieSnapshot<Entry>>(entries_->TakeSnapshot());
  family_->Add(entries);
  return {*entries, Index(), FieldIndexes(), family_, entries};
}

bool Keyspace::MayShare(HashedKey key, const Entry& entry, const epoch::Guard& guard) const {
  // An erasure's fork gets the same write, and so lets go of the entry too.
  const std::shared_ptr<Erasure> beside = erasure();
  const Ctrie<Entry>* mirror = beside ? beside->result().entries_.get() : nullptr;
  return family_->MayShare({entries_.get(), mirror}, key, entry, guard);
}

std::vector<FieldIndex> Keyspace::FieldIndexes() {
  std::vector<FieldIndex> indexes;
  indexes.reserve(fields_.size());
  for (LiveIndex& index : fields_) indexes.push_back({index.definition, index.members.Current()});
  return indexes;
}

bool Keyspace::HasIndex(std::string_view name) const {
  return std::ranges::any_of(
      fields_, [&](const LiveIndex& index) { return index.definition->name == name; });
}

void Keyspace::AddIndex(const IndexDefinition& definition, std::optional<BuiltIndex> related) {
  const CtrieSnapshot<Entry> entries = entries_->TakeSnapshot();
  if (!related) related = *BuiltIndex::Of(definition, entries, Order().size(), scheduler_);
  related->CatchUp(entries, scheduler_);
  DropIndex(definition.name);
  erasure_.reset();
  fields_.push_back(
      {std::make_shared<IndexDefinition>(definition), {related->index.members, scheduler_}});
}

void Keyspace::DropIndex(std::string_view name) {
  erasure_.reset();
  fields_.remove_if([&](const LiveIndex& index) { return index.definition->name == name; });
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
