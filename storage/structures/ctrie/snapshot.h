// A Ctrie as it was at one moment. ctrie.h has the algorithm and the invariants.
//
// Any threads may read one snapshot at once, and they need no epoch guard. It holds a reference to
// its root and no epoch, so it may be kept for any time, and the leaves that it returns live as
// long as it does. A copy costs one reference count.
#pragma once

#include <algorithm>
#include <span>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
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

template <class Leaf>
class CtrieSnapshot {
 public:
  CtrieSnapshot(const CtrieSnapshot& other) : top_(other.top_) { top_->Retain(); }
  CtrieSnapshot(CtrieSnapshot&& other) noexcept : top_(std::exchange(other.top_, nullptr)) {}
  CtrieSnapshot& operator=(CtrieSnapshot other) noexcept {
    std::swap(top_, other.top_);
    return *this;
  }
  ~CtrieSnapshot() {
    // Threads that entered the live trie before the snapshot may still be inside this root.
    if (top_ != nullptr) Branch(top_).ReleaseAfterEpoch();
  }

  // Returns the key's leaf, or null.
  const Leaf* Find(HashedKey key) const {
    const epoch::Guard guard;
    return ctrie::Lookup<Leaf>(top_, Generation::Ended(), key);
  }

  // Puts the leaf of each key, or null, at the same index in `found`.
  void FindMany(std::span<const HashedKey> keys, std::span<const Leaf*> found) const {
    const epoch::Guard guard;
    ctrie::LookupMany<Leaf>(top_, Generation::Ended(), keys, found);
  }

  // Calls `visit(const Leaf&)` for each leaf, in no useful order. It holds no guard meanwhile, so
  // `visit` may take any time.
  template <class Visit>
  void ForEach(const Visit& visit) const {
    ForEachBelow(Branch(top_), visit);
  }

  // The trie's top `levels` split it into 64^levels parts, which workers can share out. Returns the
  // leaves of the parts [begin, end).
  std::vector<const Leaf*> LeavesOfParts(int levels, size_t begin, size_t end) const {
    const epoch::Guard guard;
    std::vector<const Leaf*> leaves;
    std::vector<Node*> nodes;
    const auto add = [&](Branch branch) {
      if (branch.is_inode()) {
        nodes.emplace_back(branch.inode());
        PrefetchLine(branch.inode());
      } else {
        leaves.push_back(branch.leaf());
      }
    };
    ForEachPart(Branch(top_), levels, /*first_part=*/0, begin, end, add);

    // `nodes` is the queue of a breadth-first walk. It is read a group at a time, so that the cache
    // misses of a group overlap.
    size_t group_begin = 0;
    while (group_begin < nodes.size()) {
      const size_t group_end = std::min(nodes.size(), group_begin + kNodesPerGroup);
      for (size_t i = group_begin; i < group_end; ++i) {
        // Relaxed: the address is only a hint.
        PrefetchLine(nodes[i]->main.load(std::memory_order_relaxed));
      }
      for (size_t i = group_begin; i < group_end; ++i) {
        for (const Branch child : ctrie::ReadMain(*nodes[i])->branches()) add(child);
      }
      group_begin = group_end;
    }
    return leaves;
  }

 private:
  template <class, HashedKey (*)(std::string_view)>
  friend class Ctrie;
  template <class, HashedKey (*)(std::string_view)>
  friend class CtrieDiff;

  using Branch = ctrie::Branch<Leaf>;
  using Generation = ctrie::Generation<Leaf>;
  using Node = ctrie::INode<Leaf>;

  static constexpr size_t kNodesPerGroup = 4 * ctrie::kLookupGroup;

  // Takes over a reference to the root of a generation that has ended.
  explicit CtrieSnapshot(Node* top) : top_(top) {}

  // Returns the main node of one of a snapshot's I-nodes, which lives as long as the snapshot.
  static const ctrie::MainNode<Leaf>& FinalMain(Node& node) {
    // A writer that began before the snapshot may still propose a node here, and then retire it.
    const epoch::Guard guard;
    return *ctrie::ReadMain(node);
  }

  // Calls `visit(Branch)` for each of the parts [begin, end) that is under `branch` and not empty.
  // The parts are `levels` further down, and those under `branch` are numbered from `first_part`. A
  // leaf that is higher up than the parts belongs to the first of those below its place.
  template <class Visit>
  static void ForEachPart(Branch branch, int levels, size_t first_part, size_t begin, size_t end,
                          const Visit& visit) {
    if (levels == 0 || !branch.is_inode()) {
      if (branch && first_part >= begin) visit(branch);
      return;
    }

    const size_t parts_per_slot = size_t{1} << ((levels - 1) * ctrie::kBitsPerLevel);
    const size_t skipped_parts = std::max(begin, first_part) - first_part;
    const auto& main = *ctrie::ReadMain(*branch.inode());
    for (size_t slot = skipped_parts / parts_per_slot; slot < ctrie::kSlotsPerNode; ++slot) {
      const size_t first_part_of_slot = first_part + slot * parts_per_slot;
      if (first_part_of_slot >= end) break;
      const uint64_t flag = uint64_t{1} << slot;
      ForEachPart(main.At(flag), levels - 1, first_part_of_slot, begin, end, visit);
    }
  }

  // It recurses as deep as the trie is, which is twelve levels at most.
  template <class Visit>
  static void ForEachBelow(Branch branch, const Visit& visit) {
    if (!branch.is_inode()) {
      visit(*branch.leaf());
      return;
    }
    for (const Branch child : FinalMain(*branch.inode()).branches()) ForEachBelow(child, visit);
  }

  Node* top_;  // Null only after a move.
};

}  // namespace coppice
