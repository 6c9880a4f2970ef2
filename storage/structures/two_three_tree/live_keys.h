// Counts the keys that all 2-3 trees of the process hold, by their whole sizes. The trees' memory
// is no bound on that, because leaves leave out what keys have in common. Any thread may call it.
#pragma once

#include <cstddef>

namespace coppice::two_three_tree {

// The sum of the sizes of the keys in all leaves that are not freed yet. A leaf that several trees
// share counts once.
size_t LiveKeyBytes();

}  // namespace coppice::two_three_tree
