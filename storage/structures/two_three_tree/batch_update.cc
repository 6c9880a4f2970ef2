#include "storage/structures/two_three_tree/batch_update.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <ranges>
#include <utility>

#include "scheduler/cache_line.h"
#include "storage/structures/two_three_tree/leaf_update.h"

namespace coppice::two_three_tree {
namespace {

// One thread takes a subtree with at most this many changes, whose nodes then stay in its cache
// between the way down and the way up.
constexpr size_t kChangesPerPart = 256;
// How many branches, and how many leaves, ahead of their turn their memory is asked for. The
// functions that do it are always inlined, because GCC drops a call that does nothing but prefetch.
constexpr size_t kBranchesAhead = 4;
constexpr size_t kLeavesAhead = 2;

// A place in the tree, and the changes whose keys belong there. There is at least one.
struct Subtree {
  Tree* tree;
  std::span<const Change> changes;
};

using Subtrees = absl::InlinedVector<Subtree, 32>;

// Returns the branch at `tree`, which is first replaced by a copy if it is shared.
Branch& MakeOwn(Tree& tree) {
  if (tree->references.is_shared()) {
    const auto& [first, second, third] = tree->branch().slots;
    tree = Branch::Make(first, second, third);
  }
  return const_cast<Branch&>(tree->branch());
}

// Restores the invariants of an unshared branch whose children have changed.
void Mend(Tree& tree) {
  auto& branch = const_cast<Branch&>(tree->branch());
  auto& [first, second, third] = branch.slots;
  const auto fits = [&](const Tree& child) { return child && child->height + 1 == branch.height; };
  const auto may_follow = [&](const Tree& left, const Tree& right) {
    return fits(right) && !AreSmallLeaves(*left, *right);
  };

  if (fits(first) && may_follow(first, second) && (!third || may_follow(second, third))) {
    branch.Summarize();
  } else {
    tree = Join(Join(std::move(first), std::move(second)), std::move(third));
  }
}

// The way of a batch down from one subtree.
class Descent {
 public:
  // It ends at the leaves, and at subtrees with at most `few_changes`.
  Descent(const Subtree& top, size_t few_changes) : few_changes_(few_changes) {
    Reach(top);
    for (size_t i = 0; i < branches_.size(); ++i) {
      PrefetchAhead(i);
      Distribute(branches_[i]);
    }
  }

  // Where it ended. These subtrees are disjoint, and have all the changes.
  std::span<const Subtree> ends() const { return ends_; }

  // To be called when the ends have been changed.
  void MendBranches() {
    for (const Subtree& branch : std::views::reverse(branches_)) Mend(*branch.tree);
  }

 private:
  void Reach(const Subtree& subtree) {
    const Tree& tree = *subtree.tree;
    if (!tree || tree->is_leaf() || subtree.changes.size() <= few_changes_) {
      ends_.push_back(subtree);
    } else {
      branches_.push_back(subtree);
    }
  }

  // Hands a branch's changes to its children.
  void Distribute(Subtree subtree) {
    Branch& branch = MakeOwn(*subtree.tree);
    const size_t children = branch.children().size();
    std::span<const Change> changes = subtree.changes;
    for (size_t i = 0; !changes.empty(); ++i) {
      const bool is_last = i + 1 == children;
      const size_t count =
          is_last ? changes.size() : CountBelow(changes, branch.slots[i + 1]->first_key());
      if (count > 0) Reach({.tree = &branch.slots[i], .changes = changes.first(count)});
      changes = changes.subspan(count);
    }
  }

  // Distribute reads a branch's children, and through them their first leaves. So it takes two
  // steps to fetch what it needs.
  [[gnu::always_inline]] void PrefetchAhead(size_t index) const {
    if (index + 2 * kBranchesAhead < branches_.size()) {
      const Tree& later = *branches_[index + 2 * kBranchesAhead].tree;
      for (const Tree& child : later->branch().children()) {
        PrefetchLine(child.get());
      }
    }
    if (index + kBranchesAhead < branches_.size()) {
      const Tree& sooner = *branches_[index + kBranchesAhead].tree;
      for (const Tree& child : sooner->branch().children().subspan(1)) {
        PrefetchLine(&child->first_leaf());
        PrefetchLine(&child->first_leaf() + 1);  // Its first key.
      }
    }
  }

  size_t few_changes_;
  Subtrees branches_;  // Those that it went through, level by level from the top.
  Subtrees ends_;
};

[[gnu::always_inline]] inline void PrefetchLeaf(const Leaf& leaf) {
  const char* block = reinterpret_cast<const char*>(&leaf);
  const size_t bytes = leaf.block_bytes();
  for (size_t offset = 0; offset < bytes; offset += kCacheLineBytes) {
    PrefetchLine(block + offset);
  }
}

void UpdateOnThisThread(const Subtree& subtree) {
  if (subtree.changes.size() <= kChangesPerPart) {
    for (const Change& change : subtree.changes) PrefetchLine(change.key.data());
  }
  Descent descent(subtree, /*few_changes=*/0);
  const std::span<const Subtree> leaves = descent.ends();
  for (size_t i = 0; i < leaves.size(); ++i) {
    if (i + kLeavesAhead < leaves.size()) PrefetchLeaf((*leaves[i + kLeavesAhead].tree)->leaf());
    UpdateLeaf(*leaves[i].tree, leaves[i].changes);
  }
  descent.MendBranches();
}

}  // namespace

void UpdateTree(Tree& tree, std::span<const Change> changes, Scheduler& scheduler) {
  if (changes.empty()) return;
  Descent descent({.tree = &tree, .changes = changes}, kChangesPerPart);
  const std::span<const Subtree> parts = descent.ends();
  if (parts.size() == 1) {
    UpdateOnThisThread(parts.front());
  } else {
    scheduler.For(parts.size(), [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) UpdateOnThisThread(parts[i]);
    });
  }
  descent.MendBranches();
}

}  // namespace coppice::two_three_tree
