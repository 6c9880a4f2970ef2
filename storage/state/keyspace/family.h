// The keyspaces and frozen views that descend from one keyspace, and so may share its entries. The
// family tells whether replacing an entry would free its memory.
//
// Only the combiner may call it. It holds its members weakly: any thread may destroy one, which
// then no longer counts.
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
  void AddKeyspace(std::weak_ptr<const Ctrie<Entry>> keyspace);
  void AddView(std::weak_ptr<const CtrieSnapshot<Entry>> view);

  // Whether a member other than the `owners` holds `entry`, so that it would stay in memory if they
  // let go of it. That takes a lookup in each member, so a very large family just says yes.
  bool MayShare(std::initializer_list<const Ctrie<Entry>*> owners, HashedKey key,
                const Entry& entry, const epoch::Guard& guard);

 private:
  static constexpr size_t kMaxMembersSearched = 256;

  size_t size() const { return keyspaces_.size() + views_.size(); }
  // Forgets the members that were destroyed. A small family does so at every call. A large one
  // skips calls in proportion to its size, which bounds the average cost of a call.
  void PruneIfDue();

  std::vector<std::weak_ptr<const Ctrie<Entry>>> keyspaces_;
  std::vector<std::weak_ptr<const CtrieSnapshot<Entry>>> views_;
  size_t calls_until_pruning_ = 0;
};

}  // namespace coppice
