// Finds the ranges that contain a key, among many that may overlap: an interval tree, laid out in a
// sorted array. Only one thread at a time may use it, since even a search writes to it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/state/keyspace/key_range.h"

namespace coppice {

// Each range has a value of type T.
template <class T>
class RangeIndex {
 public:
  // The ranges must be in the order of their starts, and must outlive the index.
  explicit RangeIndex(const std::vector<std::pair<const KeyRange*, T>>& ranges) {
    nodes_.reserve(ranges.size());
    for (const auto& [range, value] : ranges) {
      nodes_.push_back({.start = range->start, .end = range->end, .value = value});
    }
    if (!nodes_.empty()) ComputeLastEnds(0, nodes_.size());
  }

  // Calls `visit(value)` for each range that contains `key`, in O(log n) for each. It remembers the
  // last gap between ranges that a key fell in, since that is where most keys fall.
  template <class Visit>
  void ForEachContaining(std::string_view key, const Visit& visit) {
    if (gap_ && key >= gap_->start && IsBeforeEnd(key, gap_->end)) return;

    // The search narrows this down to the gap around the key, or resets it if there is none.
    gap_ = Gap();
    Search(0, nodes_.size(), key, visit);
  }

 private:
  // The subtree of the nodes from `begin` up to `end` has its root in the middle of them. As in
  // KeyRange, an empty end of a range means that it has no end.
  struct Node {
    std::string_view start;
    std::string_view end;
    std::string_view last_end;  // The last end of any range in its subtree.
    T value;
  };

  // Keys that no range contains: from `start` up to, but not including, `end`.
  struct Gap {
    std::string_view start;
    std::string_view end;
  };

  static bool IsBeforeEnd(std::string_view key, std::string_view end) {
    return end.empty() || key < end;
  }

  static std::string_view LaterEnd(std::string_view a, std::string_view b) {
    if (a.empty() || b.empty()) return {};
    return std::max(a, b);
  }

  // Sets `last_end` throughout a subtree that is not empty, and returns that of its root.
  std::string_view ComputeLastEnds(size_t begin, size_t end) {
    const size_t middle = (begin + end) / 2;
    std::string_view last_end = nodes_[middle].end;
    if (begin < middle) last_end = LaterEnd(last_end, ComputeLastEnds(begin, middle));
    if (middle + 1 < end) last_end = LaterEnd(last_end, ComputeLastEnds(middle + 1, end));
    nodes_[middle].last_end = last_end;
    return last_end;
  }

  template <class Visit>
  void Search(size_t begin, size_t end, std::string_view key, const Visit& visit) {
    if (begin == end) return;
    const size_t middle = (begin + end) / 2;
    const Node& node = nodes_[middle];

    const bool subtree_is_before_key =
        !IsBeforeEnd(key, node.last_end) && node.start <= key && nodes_[end - 1].start <= key;
    if (subtree_is_before_key) {
      RaiseGapStart(node.last_end);
      return;
    }

    Search(begin, middle, key, visit);
    if (key < node.start) {
      // This range starts after the key, and so do all to its right.
      LowerGapEnd(node.start);
      return;
    }

    if (IsBeforeEnd(key, node.end)) {
      gap_.reset();
      visit(node.value);
    } else {
      RaiseGapStart(node.end);
    }
    Search(middle + 1, end, key, visit);
  }

  void RaiseGapStart(std::string_view start) {
    if (gap_) gap_->start = std::max(gap_->start, start);
  }

  void LowerGapEnd(std::string_view end) {
    if (gap_ && IsBeforeEnd(end, gap_->end)) gap_->end = end;
  }

  std::vector<Node> nodes_;  // In the order of their starts.
  std::optional<Gap> gap_;   // The gap that the last key fell in, if it fell in one.
};

}  // namespace coppice
