// Applies a sorted batch of changes to a 2-3 tree.
//
// The batch goes down the tree a level at a time, so that the cache misses of many paths overlap.
// On the way each shared branch is replaced by a copy, and the others are used as they are. Then
// the leaves change, and the branches are mended from the bottom up. One whose children have kept
// their height only sums them up again, and any other gives way to the join of its children.
#pragma once

#include <span>

#include "scheduler/scheduler.h"
#include "storage/structures/two_three_tree/change.h"
#include "storage/structures/two_three_tree/nodes.h"

namespace coppice::two_three_tree {

// The changes must be sorted by key, with no key twice. No other thread may use `tree` meanwhile,
// but any may use other trees that share its nodes, and those do not change. After an exception,
// `tree` can only be released.
void UpdateTree(Tree& tree, std::span<const Change> changes, Scheduler& scheduler);

}  // namespace coppice::two_three_tree
