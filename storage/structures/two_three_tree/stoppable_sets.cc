#include "storage/structures/two_three_tree/stoppable_sets.h"

#include <algorithm>
#include <utility>

namespace coppice {
namespace {

// How many keys each thread handles between two looks at the stop token.
constexpr size_t kSliceKeysPerThread = 16 << 10;

// Replaces `result` by `step(result, slice)` for each slice of `sliced`, in order.
absl::StatusOr<TwoThreeTree> FoldSlices(TwoThreeTree result, const TwoThreeTree& sliced,
                                        Scheduler& scheduler, const std::stop_token& stop,
                                        const auto& step) {
  const size_t slice_keys = kSliceKeysPerThread * scheduler.threads();
  for (size_t begin = 0; begin < sliced.size(); begin += slice_keys) {
    if (stop.stop_requested()) return absl::CancelledError("the set operation was stopped");
    const size_t end = std::min(begin + slice_keys, sliced.size());
    result = step(result, sliced.Slice({.begin = begin, .end = end}));
  }
  return result;
}

std::pair<const TwoThreeTree&, const TwoThreeTree&> SmallerFirst(const TwoThreeTree& a,
                                                                 const TwoThreeTree& b) {
  if (a.size() < b.size()) return {a, b};
  return {b, a};
}

}  // namespace

absl::StatusOr<TwoThreeTree> UnionUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                Scheduler& scheduler, const std::stop_token& stop) {
  const auto [smaller, larger] = SmallerFirst(a, b);
  const auto add = [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Union(so_far, slice, scheduler);
  };
  return FoldSlices(larger, smaller, scheduler, stop, add);
}

absl::StatusOr<TwoThreeTree> IntersectionUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                       Scheduler& scheduler,
                                                       const std::stop_token& stop) {
  const auto [smaller, larger] = SmallerFirst(a, b);
  const auto append_common = [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Concatenate(so_far, TwoThreeTree::Intersection(slice, larger, scheduler));
  };
  return FoldSlices(TwoThreeTree(), smaller, scheduler, stop, append_common);
}

absl::StatusOr<TwoThreeTree> DifferenceUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                     Scheduler& scheduler,
                                                     const std::stop_token& stop) {
  const auto subtract = [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Difference(so_far, slice, scheduler);
  };
  return FoldSlices(a, b, scheduler, stop, subtract);
}

}  // namespace coppice
