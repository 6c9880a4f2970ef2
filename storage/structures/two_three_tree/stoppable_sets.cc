#include "storage/structures/two_three_tree/stoppable_sets.h"

#include <algorithm>
#include <utility>

namespace coppice {
namespace {

constexpr size_t kSliceKeysPerThread = 16 << 10;

// Replaces `result` by `step(result, slice)` for each slice of `sliced`, in order.
absl::StatusOr<TwoThreeTree> FoldSlices(TwoThreeTree result, const TwoThreeTree& sliced,
                                        Scheduler& scheduler, const std::stop_token& stop,
                                        const auto& step) {
  const size_t slice_keys = kSliceKeysPerThread * scheduler.threads();
  for (size_t begin = 0; begin < sliced.size(); begin += slice_keys) {
    if (stop.stop_requested()) return absl::CancelledError("the set operation was stopped");
    result = step(result, sliced.Slice({begin, std::min(begin + slice_keys, sliced.size())}));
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
  return FoldSlices(larger, smaller, scheduler, stop, [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Union(so_far, slice, scheduler);
  });
}

absl::StatusOr<TwoThreeTree> IntersectionUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                       Scheduler& scheduler,
                                                       const std::stop_token& stop) {
  const auto [smaller, larger] = SmallerFirst(a, b);
  return FoldSlices({}, smaller, scheduler, stop, [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Concatenate(so_far, TwoThreeTree::Intersection(slice, larger, scheduler));
  });
}

absl::StatusOr<TwoThreeTree> DifferenceUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                     Scheduler& scheduler,
                                                     const std::stop_token& stop) {
  return FoldSlices(a, b, scheduler, stop, [&](const auto& so_far, const auto& slice) {
    return TwoThreeTree::Difference(so_far, slice, scheduler);
  });
}

}  // namespace coppice
