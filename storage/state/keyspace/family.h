// The keyspaces and frozen views that descend from one keyspace, and so may share its entries.
//
// For the combiner. Any thread may destroy a member, which then no longer counts.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <vector>

#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/ctrie.h"

namespace coppice {

class Family {
 public:
  void Add(std::weak_ptr<const Ctrie<Entry>> keyspace);
  void Add(std::weak_ptr<const CtrieSnapshot<Entry>> view);

  // Whether `entry` would stay in memory if its `owners` let go of it. It takes a lookup in each
  // member, so in a very large family it just says yes.
  bool MayShare(std::initializer_list<const Ctrie<Entry>*> owners, HashedKey key,
                const Entry& entry, const epoch::Guard& guard);

 private:
  static constexpr size_t kMostMembersAsked = 256;

  size_t size() const { return keyspaces_.size() + views_.size(); }
  void TidyIfDue();

  std::vector<std::weak_ptr<const Ctrie<Entry>>> keyspaces_;
  std::vector<std::weak_ptr<const CtrieSnapshot<Entry>>> views_;
  size_t calls_until_tidy_ = 0;
};

}  // namespace coppice
