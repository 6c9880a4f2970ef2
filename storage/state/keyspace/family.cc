#include "storage/state/keyspace/family.h"

#include <algorithm>
#include <utility>

namespace coppice {

void Family::Add(std::weak_ptr<const Ctrie<Entry>> keyspace) {
  TidyIfDue();
  keyspaces_.push_back(std::move(keyspace));
}

void Family::Add(std::weak_ptr<const CtrieSnapshot<Entry>> view) {
  TidyIfDue();
  views_.push_back(std::move(view));
}

bool Family::MayShare(std::initializer_list<const Ctrie<Entry>*> owners, HashedKey key,
                      const Entry& entry, const epoch::Guard& guard) {
  TidyIfDue();
  if (size() > kMostMembersAsked) return true;
  const auto in_keyspace = [&](const auto& member) {
    const auto entries = member.lock();
    return entries && std::ranges::count(owners, entries.get()) == 0 &&
           entries->Find(key, guard) == &entry;
  };
  const auto in_view = [&](const auto& member) {
    const auto entries = member.lock();
    return entries && entries->Find(key) == &entry;
  };
  return std::ranges::any_of(keyspaces_, in_keyspace) || std::ranges::any_of(views_, in_view);
}

// At every call in a small family, and at the same cost for each call in a large one.
void Family::TidyIfDue() {
  if (calls_until_tidy_ > 0) {
    --calls_until_tidy_;
    return;
  }
  const auto is_dead = [](const auto& member) { return member.expired(); };
  std::erase_if(keyspaces_, is_dead);
  std::erase_if(views_, is_dead);
  calls_until_tidy_ = size() / kMostMembersAsked;
}

}  // namespace coppice
