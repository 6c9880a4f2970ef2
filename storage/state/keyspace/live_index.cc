#include "storage/state/keyspace/live_index.h"

#include <string>

namespace coppice {

LiveIndex::LiveIndex(const FieldIndex& index, Scheduler& scheduler)
    : definition_(index.definition), scheduler_(scheduler) {
  if (index.is_built) members_.emplace(index.members, scheduler);
}

void LiveIndex::CatchUpFrom(const BuiltIndex& built, Ctrie<Entry>& entries, Family& family,
                            size_t max_changes) {
  if (is_built()) return;
  if (!takes_writes()) {
    members_.emplace(built.index.members, scheduler_);
    const auto present = std::make_shared<const CtrieSnapshot<Entry>>(entries.TakeSnapshot());
    family.AddView(present);
    backlog_.emplace(built.entries, *present);
    backlog_memberships_ = {built.membership, present};
  }

  const epoch::Guard guard;
  for (size_t i = 0; i < max_changes; ++i) {
    const auto change = backlog_->Next();
    if (!change) {
      backlog_.reset();
      backlog_memberships_ = {};
      return;
    }

    // The key may have been written again since the backlog was taken, so its present entry counts.
    // Such writes may have erased the adopted member too, so the present one is always inserted.
    const std::string_view key = change->after ? change->after->key() : change->before->key();
    const Entry* present = entries.Find(HashKey(key), guard);
    const std::string adopted_member = FieldIndex::MemberFor(change->before, definition_->path);
    const std::string present_member = FieldIndex::MemberFor(present, definition_->path);
    if (!adopted_member.empty()) members_->Erase(adopted_member);
    if (!present_member.empty()) members_->Insert(present_member);
  }
}

FieldIndex LiveIndex::Freeze() {
  if (!is_built()) return {.definition = definition_, .is_built = false};
  return {.definition = definition_, .members = members_->Current()};
}

}  // namespace coppice
