// TwoThreeTree's set operations, for trees so large that a stop request must not wait for them.
// They work a slice at a time, and return CANCELLED after a stop. Any threads may call them at
// once.
#pragma once

#include <absl/status/statusor.h>

#include <stop_token>

#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

absl::StatusOr<TwoThreeTree> UnionUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                Scheduler& scheduler, const std::stop_token& stop);
absl::StatusOr<TwoThreeTree> IntersectionUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                       Scheduler& scheduler,
                                                       const std::stop_token& stop);
absl::StatusOr<TwoThreeTree> DifferenceUnlessStopped(const TwoThreeTree& a, const TwoThreeTree& b,
                                                     Scheduler& scheduler,
                                                     const std::stop_token& stop);

}  // namespace coppice
