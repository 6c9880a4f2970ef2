#pragma once

#include <algorithm>
#include <bit>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "storage/structures/ctrie/snapshot.h"

namespace coppice {

// Walks the keys whose leaves differ between two snapshots, in the order of their hashes. It skips
// the subtrees that the two share, so between relatives it costs what has changed. Leaves are
// compared by address. It needs no guard, and may be paused for any time.
template <class Leaf, HashedKey (*kHash)(std::string_view) = HashKey>
class CtrieDiff {
 public:
  // Either is null where the key is absent.
  struct Change {
    const Leaf* before;
    const Leaf* after;
  };

  CtrieDiff(CtrieSnapshot<Leaf> before, CtrieSnapshot<Leaf> after)
      : before_(std::move(before)), after_(std::move(after)) {
    Push({Branch(before_.top_), Branch(after_.top_), 0, 0, 1});
  }

  std::optional<Change> Next() {
    while (!pending_.empty()) {
      const Pair pair = pending_.back();
      pending_.pop_back();
      progress_ = pair.start + pair.width;
      if (!pair.before.is_inode() && !pair.after.is_inode() &&
          (!pair.before || !pair.after || pair.before.leaf()->key() == pair.after.leaf()->key())) {
        return Change{pair.before.leaf(), pair.after.leaf()};
      }
      pair.shift < ctrie::kHashBits ? SplitByHash(pair) : SplitByKey(pair);
    }
    progress_ = 1;
    return std::nullopt;
  }

  // The share of all hashes that has been passed, which lets a caller estimate from a sample.
  double progress() const { return progress_; }

 private:
  using Branch = ctrie::Branch<Leaf>;

  // What the two have for one interval of hashes.
  struct Pair {
    Branch before;
    Branch after;
    int shift;
    double start;
    double width;
  };

  // A branch seen as a node: a leaf is a node of just itself.
  struct Level {
    Level(const Branch& branch, int shift) {
      if (branch.is_inode()) {
        const auto& main = CtrieSnapshot<Leaf>::FinalMain(*branch.inode());
        bitmap = main.bitmap();
        branches = main.branches();
      } else if (branch) {
        branches = {&branch, 1};
        if (shift < ctrie::kHashBits)
          bitmap = ctrie::FlagOf(kHash(branch.leaf()->key()).hash, shift);
      }
    }

    Branch At(uint64_t flag) const {
      return (bitmap & flag) != 0 ? branches[std::popcount(bitmap & (flag - 1))] : Branch();
    }

    Branch Named(std::string_view key) const {
      const auto found =
          std::ranges::find(branches, key, [](Branch branch) { return branch.leaf()->key(); });
      return found != branches.end() ? *found : Branch();
    }

    uint64_t bitmap = 0;
    std::span<const Branch> branches;
  };

  void Push(const Pair& pair) {
    if (pair.before.address() != pair.after.address()) pending_.push_back(pair);
  }

  void SplitByHash(const Pair& pair) {
    const Level before(pair.before, pair.shift);
    const Level after(pair.after, pair.shift);
    const double width = pair.width / (1 << ctrie::kBitsPerLevel);
    for (uint64_t flags = before.bitmap | after.bitmap; flags != 0;
         flags ^= std::bit_floor(flags)) {
      const uint64_t flag = std::bit_floor(flags);
      Push({before.At(flag), after.At(flag), pair.shift + ctrie::kBitsPerLevel,
            pair.start + width * std::countr_zero(flag), width});
    }
  }

  void SplitByKey(const Pair& pair) {
    const Level before(pair.before, pair.shift);
    const Level after(pair.after, pair.shift);
    for (const Branch old : before.branches) {
      Push({old, after.Named(old.leaf()->key()), pair.shift, pair.start, pair.width});
    }
    for (const Branch added : after.branches) {
      if (!before.Named(added.leaf()->key())) Push({{}, added, pair.shift, pair.start, pair.width});
    }
  }

  CtrieSnapshot<Leaf> before_;
  CtrieSnapshot<Leaf> after_;
  std::vector<Pair> pending_;  // At most 64 for each level.
  double progress_ = 0;
};

}  // namespace coppice
