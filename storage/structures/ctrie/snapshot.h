#pragma once

#include <span>
#include <utility>
#include <vector>

#include "storage/structures/ctrie/hashed_key.h"
#include "storage/structures/ctrie/lookup.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/ctrie/root.h"
#include "storage/structures/memory/epoch.h"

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

  // The trie's top `levels` split it into 64^levels parts. Returns the leaves of those from `begin`
  // up to `end`. It goes down a level at a time, so that the cache misses overlap.
  std::vector<const Leaf*> LeavesOfParts(int levels, size_t begin, size_t end) const {
    const epoch::Guard guard;
    std::vector<const Leaf*> leaves;
    std::vector<ctrie::INode<Leaf>*> nodes;
    const auto add = [&](ctrie::Branch<Leaf> branch) {
      if (!branch.is_inode()) return leaves.push_back(branch.leaf());
      __builtin_prefetch(nodes.emplace_back(branch.inode()));
    };
    ForEachPart(ctrie::Branch<Leaf>(top_), levels, 0, begin, end, add);
    for (size_t done = 0; done < nodes.size();) {
      const size_t group_end = std::min(nodes.size(), done + 4 * ctrie::kLookupGroup);
      // Relaxed: the address is only a hint.
      for (size_t i = done; i < group_end; ++i)
        __builtin_prefetch(nodes[i]->main.load(std::memory_order_relaxed));
      for (; done < group_end; ++done) {
        for (const auto child : ctrie::ReadMain(*nodes[done])->branches()) add(child);
      }
    }
    return leaves;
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

  // A leaf above the parts counts as in the first of those below its place.
  template <class Visit>
  static void ForEachPart(ctrie::Branch<Leaf> branch, int levels, size_t first, size_t begin,
                          size_t end, const Visit& visit) {
    if (levels == 0 || !branch.is_inode()) {
      if (branch && first >= begin) visit(branch);
      return;
    }
    const int shift = (levels - 1) * ctrie::kBitsPerLevel;
    const auto& main = *ctrie::ReadMain(*branch.inode());
    for (size_t slot = (std::max(begin, first) - first) >> shift;
         slot < 64 && first + (slot << shift) < end; ++slot) {
      ForEachPart(main.At(uint64_t{1} << slot), levels - 1, first + (slot << shift), begin, end,
                  visit);
    }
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
