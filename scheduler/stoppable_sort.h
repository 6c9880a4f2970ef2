// The standard library's sorts, for ranges so long that a stop request must not wait for them.
// After a stop they return CANCELLED, and leave the elements valid but of no use.
#pragma once

#include <absl/status/status.h>

#include <algorithm>
#include <cstddef>
#include <functional>
#include <stop_token>

namespace coppice {
namespace internal {

// Calls `algorithm(compare)`, where `compare` is `less` with a check for a stop request. It throws
// on a stop, because an exception is the only way to leave a standard algorithm early.
template <class Less, class Algorithm>
absl::Status CompareUntilStopped(const std::stop_token& stop, const Less& less,
                                 const Algorithm& algorithm) {
  struct Stopped {};
  try {
    algorithm([&](const auto& a, const auto& b) {
      if (stop.stop_requested()) throw Stopped();
      return less(a, b);
    });
  } catch (const Stopped&) {
    return absl::CancelledError("the sort was stopped");
  }
  return absl::OkStatus();
}

}  // namespace internal

// As std::sort.
template <class Range, class Less = std::less<>>
absl::Status SortUnlessStopped(Range& range, const std::stop_token& stop, const Less& less = {}) {
  return internal::CompareUntilStopped(
      stop, less, [&](const auto& compare) { std::sort(range.begin(), range.end(), compare); });
}

// As std::nth_element: puts at `index` the element that sorting would put there.
template <class Range, class Less>
absl::Status PlaceNthUnlessStopped(Range& range, size_t index, const std::stop_token& stop,
                                   const Less& less) {
  return internal::CompareUntilStopped(stop, less, [&](const auto& compare) {
    std::nth_element(range.begin(), range.begin() + index, range.end(), compare);
  });
}

}  // namespace coppice
