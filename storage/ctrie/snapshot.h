#pragma once

#include <span>
#include <utility>

#include "storage/ctrie/hashed_key.h"
#include "storage/ctrie/lookup.h"
#include "storage/ctrie/nodes.h"
#include "storage/ctrie/root.h"
#include "storage/memory/epoch.h"

namespace coppice {

template <class Leaf, HashedKey (*kHash)(std::string_view)>
class Ctrie;
template <class Leaf, HashedKey (*kHash)(std::string_view)>
class CtrieDiff;

// A Ctrie as it was at one moment. Any threads may read it at once. It holds a counted root and no
// epoch, so it may be kept for any time, and the leaves that it returns live as long as it does.
template <class Leaf>
class CtrieSnapshot {
 public:
  CtrieSnapshot(const CtrieSnapshot& other) : top_(other.top_) { top_->Retain(); }
  CtrieSnapshot(CtrieSnapshot&& other) noexcept : top_(std::exchange(other.top_, nullptr)) {}
  CtrieSnapshot& operator=(CtrieSnapshot other) noexcept {
    std::swap(top_, other.top_);
    return *this;
  }
  // Threads that entered the live trie before the snapshot may still be inside this root.
  ~CtrieSnapshot() {
    if (top_ != nullptr) ctrie::Branch<Leaf>(top_).ReleaseAfterEpoch();
  }

  const Leaf* Find(HashedKey key) const {
    const epoch::Guard guard;
    return ctrie::Lookup<Leaf>(top_, {}, key);
  }

  void FindMany(std::span<const HashedKey> keys, std::span<const Leaf*> found) const {
    const epoch::Guard guard;
    ctrie::LookupMany<Leaf>(top_, {}, keys, found);
  }

  // Calls `visit(const Leaf&)` for each leaf, in no useful order and under no guard.
  template <class Visit>
  void ForEach(const Visit& visit) const {
    ForEachBelow(ctrie::Branch<Leaf>(top_), visit);
  }

 private:
  template <class, HashedKey (*)(std::string_view)>
  friend class Ctrie;
  template <class, HashedKey (*)(std::string_view)>
  friend class CtrieDiff;

  explicit CtrieSnapshot(ctrie::INode<Leaf>* top) : top_(top) {}

  // The guard covers a late writer's proposal. The committed node lives as long as the snapshot.
  static const ctrie::MainNode<Leaf>& FinalMain(ctrie::INode<Leaf>& node) {
    const epoch::Guard guard;
    return *ctrie::ReadMain(node);
  }

  // As deep as the trie: twelve levels at most.
  template <class Visit>
  static void ForEachBelow(ctrie::Branch<Leaf> branch, const Visit& visit) {
    if (!branch.is_inode()) return visit(*branch.leaf());
    for (const auto child : FinalMain(*branch.inode()).branches()) ForEachBelow(child, visit);
  }

  ctrie::INode<Leaf>* top_;
};

}  // namespace coppice
