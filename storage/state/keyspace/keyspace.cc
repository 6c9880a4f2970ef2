#include "storage/state/keyspace/keyspace.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/state/keyspace/erasure.h"

namespace coppice {

Keyspace::Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler)
    : info_(std::move(info)),
      entries_(std::make_shared<Ctrie<Entry>>(contents.entries)),
      scheduler_(scheduler),
      order_(contents.index.order, scheduler),
      deadlines_(contents.index.deadlines.tree(), scheduler),
      earliest_key_deadline_(contents.index.deadlines.Earliest()),
      family_(contents.family) {
  family_->AddKeyspace(entries_);
  for (const FieldIndex& index : contents.fields) field_indexes_.emplace_back(index, scheduler);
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
  for (LiveIndex& index : field_indexes_) indexes.push_back(index.Freeze());
  return indexes;
}

bool Keyspace::HasIndex(std::string_view name) const {
  return std::ranges::any_of(
      field_indexes_, [&](const LiveIndex& index) { return index.definition().name == name; });
}

void Keyspace::AddIndex(const IndexDefinition& definition, std::optional<BuiltIndex> built) {
  FieldIndex index{.definition = std::make_shared<IndexDefinition>(definition),
                   .is_built = built.has_value()};
  if (built) {
    built->CatchUp(entries_->TakeSnapshot(), scheduler_);
    index.members = built->index.members;
  }

  DropIndex(definition.name);
  erasure_.reset();  // Its fork would lack the index.
  field_indexes_.emplace_back(index, scheduler_);
}

LiveIndex* Keyspace::FindUnbuiltIndex(const IndexDefinition& definition) {
  for (LiveIndex& index : field_indexes_) {
    if (!index.is_built() && index.definition() == definition) return &index;
  }
  return nullptr;
}

void Keyspace::CatchUpIndex(LiveIndex& index, const BuiltIndex& built, size_t max_changes) {
  index.CatchUpFrom(built, *entries_, *family_, max_changes);
  if (index.is_built()) erasure_.reset();  // In its fork, the index would still be unbuilt.
}

void Keyspace::DropIndex(std::string_view name) {
  erasure_.reset();  // Its fork would still have the index.
  field_indexes_.remove_if([&](const LiveIndex& index) { return index.definition().name == name; });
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
