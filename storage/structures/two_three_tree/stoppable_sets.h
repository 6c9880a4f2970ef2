// TwoThreeTree's set operations, a slice at a time, so that a stop request ends them with
// CANCELLED.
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
