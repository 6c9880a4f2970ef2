// Applies sorted changes to one leaf of a 2-3 tree. nodes.h says which thread may change a node.
#pragma once

#include <span>

#include "storage/structures/two_three_tree/change.h"
#include "storage/structures/two_three_tree/nodes.h"

namespace coppice::two_three_tree {

// `tree` must be a single leaf, or empty. It may end up empty, or of any height. The changes must
// be sorted by key, with no key twice, and there must be at least one.
void UpdateLeaf(Tree& tree, std::span<const Change> changes);

}  // namespace coppice::two_three_tree
