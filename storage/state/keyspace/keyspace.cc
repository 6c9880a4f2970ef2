#include "storage/state/keyspace/keyspace.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/state/keyspace/erasure.h"

namespace coppice {
namespace {

// A range is erased this many keys at a time, which bounds the memory that the work needs.
constexpr size_t kKeysErasedAtOnce = 1 << 13;

}  // namespace

Keyspace::Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler)
    : info_(std::move(info)),
      entries_(std::make_shared<Ctrie<Entry>>(contents.entries)),
      scheduler_(scheduler),
      order_(contents.index.order, scheduler),
      deadlines_(contents.index.deadlines.tree(), scheduler),
      earliest_key_deadline_(contents.index.deadlines.Earliest()),
      family_(contents.family) {
  family_->AddKeyspace(entries_);
  for (const FieldIndex& index : contents.fields) {
    field_indexes_.push_back(
        {.definition = index.definition, .members = BufferedTree(index.members, scheduler)});
  }
}

Keyspace::IndexUpdate Keyspace::Exchange(HashedKey key, const Entry* entry,
                                         const epoch::Guard& guard) {
  const Entry* old_entry = nullptr;
  if (entry != nullptr) {
    old_entry = entries_->Insert(key, *entry, guard);
  } else {
    old_entry = entries_->Remove(key, guard);
  }

  IndexUpdate update;
  if (old_entry != nullptr) update.old_deadline = old_entry->expires_at();
  if (field_indexes_.empty()) return update;

  // Each version is parsed once for all the indexes. An absent one reads as having no fields.
  for (const Entry* version : {old_entry, entry}) {
    JsonDocument document(version != nullptr ? version->value() : std::string_view());
    for (const BufferedFieldIndex& index : field_indexes_) {
      const Value field = document.Get(index.definition->path);
      update.members.push_back(FieldIndex::MemberOf(field, key.bytes));
    }
  }
  return update;
}

void Keyspace::Reindex(std::string_view key, const IndexUpdate& update, const Entry* entry) {
  const bool existed = update.old_deadline.has_value();
  const bool exists = entry != nullptr;
  if (exists && !existed) order_.Insert(key);
  if (existed && !exists) order_.Erase(key);

  UpdateFieldIndexes(update);
  UpdateDeadlines(key, update, entry);
  if (const std::shared_ptr<Erasure> ongoing = erasure()) ongoing->MirrorWrite(key, entry);
}

void Keyspace::UpdateFieldIndexes(const IndexUpdate& update) {
  size_t position = 0;
  for (BufferedFieldIndex& index : field_indexes_) {
    const std::string& old_member = update.members[position];
    const std::string& new_member = update.members[position + field_indexes_.size()];
    index.members.Replace(old_member, new_member);
    ++position;
  }
}

void Keyspace::UpdateDeadlines(std::string_view key, const IndexUpdate& update,
                               const Entry* entry) {
  const Time old_deadline = update.old_deadline.value_or(kNever);
  const Time new_deadline = entry != nullptr ? entry->expires_at() : kNever;
  if (old_deadline == new_deadline) return;

  if (old_deadline != kNever) deadlines_.Erase(DeadlineIndex::Member(old_deadline, key));
  if (new_deadline != kNever) deadlines_.Insert(DeadlineIndex::Member(new_deadline, key));
  earliest_key_deadline_ = std::min(earliest_key_deadline_, new_deadline);
}

void Keyspace::Erase(const KeyRange& range) {
  EraseFirst(range, /*max_keys=*/SIZE_MAX);
  if (const std::shared_ptr<Erasure> ongoing = erasure()) ongoing->MirrorErase(range);
}

size_t Keyspace::EraseFirst(const KeyRange& range, size_t max_keys) {
  const TwoThreeTree order = Order();
  RankRange ranks = RanksOf(range, order);
  ranks.end = ranks.begin + std::min(ranks.size(), max_keys);

  std::vector<HashedKey> keys;
  std::vector<IndexUpdate> removed;
  for (size_t first = ranks.begin; first < ranks.end; first += kKeysErasedAtOnce) {
    const RankRange slice{.begin = first, .end = std::min(first + kKeysErasedAtOnce, ranks.end)};
    keys.clear();
    KeyCopies copies;
    order.VisitKeys(slice,
                    [&](std::string_view key) { keys.push_back(HashKey(copies.Keep(key))); });

    removed.resize(keys.size());
    scheduler_.For(keys.size(), [&](size_t begin, size_t end) {
      const epoch::Guard guard;
      Prefetch(std::span(keys).subspan(begin, end - begin), guard);
      for (size_t i = begin; i < end; ++i) removed[i] = Exchange(keys[i], /*entry=*/nullptr, guard);
    });

    for (size_t i = 0; i < keys.size(); ++i) {
      UpdateFieldIndexes(removed[i]);
      UpdateDeadlines(keys[i].bytes, removed[i], /*entry=*/nullptr);
    }
  }

  // In the key order the keys are adjacent, so they are cut out in one piece.
  order_.Erase(ranks);
  return ranks.size();
}

Contents Keyspace::Freeze() {
  const auto entries = std::make_shared<const CtrieSnapshot<Entry>>(entries_->TakeSnapshot());
  family_->AddView(entries);
  return {.entries = *entries,
          .index = Index(),
          .fields = FieldIndexes(),
          .family = family_,
          .membership = entries};
}

bool Keyspace::MayShare(HashedKey key, const Entry& entry, const epoch::Guard& guard) const {
  // An erasure's fork gets the same write, and so lets go of the entry too.
  const std::shared_ptr<Erasure> ongoing = erasure();
  const Ctrie<Entry>* fork_entries = ongoing ? ongoing->result().entries_.get() : nullptr;
  return family_->MayShare({entries_.get(), fork_entries}, key, entry, guard);
}

std::vector<FieldIndex> Keyspace::FieldIndexes() {
  std::vector<FieldIndex> indexes;
  indexes.reserve(field_indexes_.size());
  for (BufferedFieldIndex& index : field_indexes_) {
    indexes.push_back({.definition = index.definition, .members = index.members.Current()});
  }
  return indexes;
}

bool Keyspace::HasIndex(std::string_view name) const {
  return std::ranges::any_of(field_indexes_, [&](const BufferedFieldIndex& index) {
    return index.definition->name == name;
  });
}

void Keyspace::AddIndex(const IndexDefinition& definition, std::optional<BuiltIndex> related) {
  const CtrieSnapshot<Entry> entries = entries_->TakeSnapshot();
  // Without a stop token, the build cannot fail.
  if (!related) related = *BuiltIndex::Of(definition, entries, Order().size(), scheduler_);
  related->CatchUp(entries, scheduler_);

  DropIndex(definition.name);
  erasure_.reset();  // Its fork would lack the index.
  field_indexes_.push_back({.definition = std::make_shared<IndexDefinition>(definition),
                            .members = BufferedTree(related->index.members, scheduler_)});
}

void Keyspace::DropIndex(std::string_view name) {
  erasure_.reset();  // Its fork would still have the index.
  field_indexes_.remove_if(
      [&](const BufferedFieldIndex& index) { return index.definition->name == name; });
}

DeadlineIndex Keyspace::Deadlines() {
  DeadlineIndex deadlines(deadlines_.Current());
  earliest_key_deadline_ = deadlines.Earliest();
  return deadlines;
}

Time Keyspace::earliest_deadline() const {
  // A snapshot's clock has stopped, so none of its keys expires any more.
  return info_.is_snapshot() ? info_.expires_at : earliest_key_deadline_;
}

}  // namespace coppice
