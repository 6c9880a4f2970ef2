// Walks the keys whose leaves differ between two snapshots, in the order of their hashes.
//
// It skips the subtrees that the two share, so if they come from one trie or its forks, its cost is
// in proportion to what has changed. Leaves are compared by address. A diff is for one thread at a
// time. It needs no guard, and may be paused for any time.
#pragma once

#include <algorithm>
#include <bit>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
#include "storage/structures/ctrie/snapshot.h"

namespace coppice {

template <class Leaf, HashedKey (*kHash)(std::string_view) = HashKey>
class CtrieDiff {
 public:
  // One key's leaf in each snapshot, or null where the key is absent.
  struct Change {
    const Leaf* before;
    const Leaf* after;
  };

  // The keys whose hashes have `number` in their lowest `bits` bits.
  struct Part {
    int bits = 0;
    uint64_t number = 0;
  };

  // Taking the first out of one snapshot, and then putting the second in, gives the other.
  struct Leaves {
    std::vector<const Leaf*> removed;
    std::vector<const Leaf*> added;
  };

  // Returns all the changes within a part at once, in no useful order. Workers can share out the
  // parts, and it is quicker than Next: it seldom looks at a leaf, and its cache misses overlap.
  static Leaves OfPart(const CtrieSnapshot<Leaf>& before, const CtrieSnapshot<Leaf>& after,
                       Part part) {
    const epoch::Guard guard;
    Leaves leaves;
    std::vector<Branches> level = {{.before = Branch(before.top_), .after = Branch(after.top_)}};
    std::vector<Branches> next_level;

    for (int shift = 0; !level.empty(); shift += ctrie::kBitsPerLevel) {
      for (size_t first = 0; first < level.size(); first += kPairsPerGroup) {
        const size_t count = std::min(kPairsPerGroup, level.size() - first);
        const std::span<const Branches> group = std::span(level).subspan(first, count);
        PrefetchMainNodes(group);
        for (const Branches& pair : group) SplitWithinPart(pair, shift, part, leaves, next_level);
      }
      level.swap(next_level);
      next_level.clear();
    }
    return leaves;
  }

  CtrieDiff(CtrieSnapshot<Leaf> before, CtrieSnapshot<Leaf> after)
      : before_(std::move(before)), after_(std::move(after)) {
    PushIfDifferent({.before = Branch(before_.top_),
                     .after = Branch(after_.top_),
                     .shift = 0,
                     .start = 0,
                     .width = 1});
  }

  // Returns the next change, or nothing at the end. Its leaves live as long as this diff.
  std::optional<Change> Next() {
    while (!pending_.empty()) {
      const Pair pair = pending_.back();
      pending_.pop_back();
      progress_ = pair.start + pair.width;

      if (IsOneKey(pair)) return Change{.before = pair.before.leaf(), .after = pair.after.leaf()};
      if (pair.shift < ctrie::kHashBits) {
        SplitByHash(pair);
      } else {
        SplitByKey(pair);
      }
    }
    progress_ = 1;
    return std::nullopt;
  }

  // The share of all hashes that has been passed, which lets a caller estimate from a sample.
  double progress() const { return progress_; }

 private:
  using Branch = ctrie::Branch<Leaf>;

  static constexpr size_t kPairsPerGroup = 32;

  // What the two snapshots have in one slot.
  struct Branches {
    Branch before;
    Branch after;
  };

  // What the two snapshots have for one interval of hashes.
  struct Pair {
    Branch before;
    Branch after;
    int shift;  // The level of the nodes that the branches lead to.
    // The interval, as shares of all hashes.
    double start;
    double width;
  };

  // A branch seen as a node, so that a leaf on one side can be compared with a subtree on the
  // other. A leaf is a node with just itself in it, and an empty branch is an empty node.
  struct NodeView {
    // `branch` must outlive the view.
    NodeView(const Branch& branch, int shift) {
      if (branch.is_inode()) {
        const auto& main = CtrieSnapshot<Leaf>::FinalMain(*branch.inode());
        bitmap = main.bitmap();
        branches = main.branches();
      } else if (branch) {
        branches = std::span(&branch, 1);
        if (shift < ctrie::kHashBits) {
          bitmap = ctrie::FlagOf(kHash(branch.leaf()->key()).hash, shift);
        }
      }
    }

    // At the level of a C-node, returns the branch in that slot, which may be empty.
    Branch At(uint64_t flag) const {
      return (bitmap & flag) != 0 ? branches[std::popcount(bitmap & (flag - 1))] : Branch();
    }

    // At the level of an L-node, returns the key's leaf, or an empty branch.
    Branch WithKey(std::string_view key) const {
      const auto key_of = [](Branch branch) { return branch.leaf()->key(); };
      const auto found = std::ranges::find(branches, key, key_of);
      return found != branches.end() ? *found : Branch();
    }

    uint64_t bitmap = 0;
    std::span<const Branch> branches;
  };

  static void PrefetchMainNodes(std::span<const Branches> pairs) {
    for (const Branches& pair : pairs) {
      for (const Branch branch : {pair.before, pair.after}) {
        if (!branch.is_inode()) continue;
        // Relaxed: the address is only a hint.
        PrefetchLine(branch.inode()->main.load(std::memory_order_relaxed));
      }
    }
  }

  // The flags of the slots at this level that lead to keys of the part.
  static uint64_t FlagsOfPart(Part part, int shift) {
    if (shift >= part.bits) return ~uint64_t{0};
    const size_t stride = size_t{1} << std::min(part.bits - shift, ctrie::kBitsPerLevel);
    uint64_t flags = 0;
    for (size_t slot = (part.number >> shift) % stride; slot < ctrie::kSlotsPerNode;
         slot += stride) {
      flags |= uint64_t{1} << slot;
    }
    return flags;
  }

  // Goes through the slots of the part in which the two nodes differ. What they hold goes to
  // `leaves`, or to `deeper` if it has to be split further.
  static void SplitWithinPart(const Branches& pair, int shift, Part part, Leaves& leaves,
                              std::vector<Branches>& deeper) {
    const NodeView before(pair.before, shift);
    const NodeView after(pair.after, shift);
    if (shift >= ctrie::kHashBits) {
      for (const Branch leaf : before.branches) leaves.removed.push_back(leaf.leaf());
      for (const Branch leaf : after.branches) leaves.added.push_back(leaf.leaf());
      return;
    }

    // Higher up, a leaf may yet turn out to belong to another part.
    const bool is_within_part = shift + ctrie::kBitsPerLevel >= part.bits;
    const uint64_t flags = (before.bitmap | after.bitmap) & FlagsOfPart(part, shift);
    for (uint64_t rest = flags; rest != 0; rest = ctrie::WithoutLowestFlag(rest)) {
      const Branch old_child = before.At(ctrie::LowestFlag(rest));
      const Branch new_child = after.At(ctrie::LowestFlag(rest));
      if (old_child.address() == new_child.address()) continue;

      if (old_child.is_inode() || new_child.is_inode() || !is_within_part) {
        PrefetchLine(old_child.address());
        PrefetchLine(new_child.address());
        deeper.push_back({.before = old_child, .after = new_child});
      } else {
        if (old_child) leaves.removed.push_back(old_child.leaf());
        if (new_child) leaves.added.push_back(new_child.leaf());
      }
    }
  }

  // Whether the pair is the insert, removal or replacement of a single key.
  static bool IsOneKey(const Pair& pair) {
    if (pair.before.is_inode() || pair.after.is_inode()) return false;
    if (!pair.before || !pair.after) return true;
    return pair.before.leaf()->key() == pair.after.leaf()->key();
  }

  void PushIfDifferent(const Pair& pair) {
    if (pair.before.address() != pair.after.address()) pending_.push_back(pair);
  }

  // Pushes a pair for each slot that either side uses.
  void SplitByHash(const Pair& pair) {
    const NodeView before(pair.before, pair.shift);
    const NodeView after(pair.after, pair.shift);
    const double slot_width = pair.width / ctrie::kSlotsPerNode;

    // The highest slot is pushed first, so that the lowest is popped first.
    uint64_t flags = before.bitmap | after.bitmap;
    while (flags != 0) {
      const uint64_t flag = std::bit_floor(flags);
      PushIfDifferent({.before = before.At(flag),
                       .after = after.At(flag),
                       .shift = pair.shift + ctrie::kBitsPerLevel,
                       .start = pair.start + slot_width * std::countr_zero(flag),
                       .width = slot_width});
      flags ^= flag;
    }
  }

  // Pushes a pair for each key that either side has, where the hashes are all equal.
  void SplitByKey(const Pair& pair) {
    const NodeView before(pair.before, pair.shift);
    const NodeView after(pair.after, pair.shift);
    const auto push = [&](Branch old_leaf, Branch new_leaf) {
      Pair of_key = pair;
      of_key.before = old_leaf;
      of_key.after = new_leaf;
      PushIfDifferent(of_key);
    };

    for (const Branch old_leaf : before.branches) {
      push(old_leaf, after.WithKey(old_leaf.leaf()->key()));
    }
    for (const Branch new_leaf : after.branches) {
      const bool is_new_key = !before.WithKey(new_leaf.leaf()->key());
      if (is_new_key) push(Branch(), new_leaf);
    }
  }

  CtrieSnapshot<Leaf> before_;
  CtrieSnapshot<Leaf> after_;
  std::vector<Pair> pending_;  // The stack of a depth-first walk, with at most 64 for each level.
  double progress_ = 0;
};

}  // namespace coppice
