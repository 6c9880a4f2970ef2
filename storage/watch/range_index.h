// Finds the ranges that have a key, among many that may overlap: an interval tree, laid out in a
// sorted array. For one thread at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/state/keyspace/key_range.h"

namespace coppice {

template <class T>
class RangeIndex {
 public:
  // The ranges must be in the order of their starts, and outlive it.
  explicit RangeIndex(const std::vector<std::pair<const KeyRange*, T>>& ranges) {
    nodes_.reserve(ranges.size());
    for (const auto& [range, value] : ranges)
      nodes_.push_back({range->start, range->end, {}, value});
    if (!nodes_.empty()) SetReach(0, nodes_.size());
  }

  // O(log n) for each that it finds. It remembers the last gap between ranges that a key fell in,
  // since that is where most keys fall.
  template <class Visit>
  void ForEachWith(std::string_view key, const Visit& visit) {
    if (in_gap_ && key >= gap_start_ && IsBefore(key, gap_end_)) return;
    in_gap_ = true;
    gap_start_ = gap_end_ = {};
    Search(0, nodes_.size(), key, visit);
  }

 private:
  struct Node {
    std::string_view start;
    std::string_view end;
    std::string_view reach;  // The last end in its subtree.
    T value;
  };

  // An empty end is none.
  static bool IsBefore(std::string_view key, std::string_view end) {
    return end.empty() || key < end;
  }
  static std::string_view Later(std::string_view a, std::string_view b) {
    return a.empty() || b.empty() ? "" : std::max(a, b);
  }

  std::string_view SetReach(size_t begin, size_t end) {
    const size_t middle = (begin + end) / 2;
    std::string_view reach = nodes_[middle].end;
    if (begin < middle) reach = Later(reach, SetReach(begin, middle));
    if (middle + 1 < end) reach = Later(reach, SetReach(middle + 1, end));
    return nodes_[middle].reach = reach;
  }

  template <class Visit>
  void Search(size_t begin, size_t end, std::string_view key, const Visit& visit) {
    if (begin == end) return;
    const size_t middle = (begin + end) / 2;
    const Node& node = nodes_[middle];
    if (!IsBefore(key, node.reach) && node.start <= key && nodes_[end - 1].start <= key) {
      gap_start_ = std::max(gap_start_, node.reach);
      return;
    }
    Search(begin, middle, key, visit);
    if (key < node.start) {
      if (IsBefore(node.start, gap_end_)) gap_end_ = node.start;
      return;
    }
    if (IsBefore(key, node.end)) {
      in_gap_ = false;
      visit(node.value);
    }
    gap_start_ = std::max(gap_start_, node.end);
    Search(middle + 1, end, key, visit);
  }

  std::vector<Node> nodes_;
  bool in_gap_ = false;
  std::string_view gap_start_;
  std::string_view gap_end_;
};

}  // namespace coppice
