// One change to a TwoThreeTree.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>

#include "storage/structures/two_three_tree/front_coding.h"

namespace coppice::two_three_tree {

struct Change {
  std::string_view key;
  // True to insert the key, and false to delete it. It is no error if there is nothing to do.
  bool present;
};

// How many of the sorted `changes` have keys less than `bound`.
inline size_t CountBelow(std::span<const Change> changes, std::string_view bound) {
  const auto is_below = [bound](const Change& change) { return IsLess(change.key, bound); };
  return std::ranges::partition_point(changes, is_below) - changes.begin();
}

}  // namespace coppice::two_three_tree
