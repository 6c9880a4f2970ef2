#include "storage/state/keyspace/family.h"

#include <algorithm>
#include <utility>

namespace coppice {

void Family::AddKeyspace(std::weak_ptr<const Ctrie<Entry>> keyspace) {
  PruneIfDue();
  keyspaces_.push_back(std::move(keyspace));
}

void Family::AddView(std::weak_ptr<const CtrieSnapshot<Entry>> view) {
  PruneIfDue();
  views_.push_back(std::move(view));
}

bool Family::MayShare(std::initializer_list<const Ctrie<Entry>*> owners, HashedKey key,
                      const Entry& entry, const epoch::Guard& guard) {
  PruneIfDue();
  if (size() > kMaxMembersSearched) return true;

  const auto keyspace_holds_it = [&](const auto& member) {
    const auto entries = member.lock();
    if (!entries) return false;
    const bool is_owner = std::ranges::count(owners, entries.get()) > 0;
    return !is_owner && entries->Find(key, guard) == &entry;
  };
  const auto view_holds_it = [&](const auto& member) {
    const auto entries = member.lock();
    return entries && entries->Find(key) == &entry;
  };
  return std::ranges::any_of(keyspaces_, keyspace_holds_it) ||
         std::ranges::any_of(views_, view_holds_it);
}

void Family::PruneIfDue() {
  if (calls_until_pruning_ > 0) {
    --calls_until_pruning_;
    return;
  }

  const auto is_destroyed = [](const auto& member) { return member.expired(); };
  std::erase_if(keyspaces_, is_destroyed);
  std::erase_if(views_, is_destroyed);
  calls_until_pruning_ = size() / kMaxMembersSearched;
}

}  // namespace coppice
