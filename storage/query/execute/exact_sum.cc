#include "storage/query/execute/exact_sum.h"

#include <cmath>
#include <cstddef>
#include <utility>

namespace coppice::query {
namespace {

// `rounded + error` is exactly the sum.
struct SumAndError {
  long double rounded = 0;
  long double error = 0;
};

// The paper's Fast-Two-Sum. `larger` must be zero, or at least as large in magnitude as `smaller`.
SumAndError FastTwoSum(long double larger, long double smaller) {
  const long double rounded = larger + smaller;
  return {.rounded = rounded, .error = smaller - (rounded - larger)};
}

}  // namespace

// The term is carried up through the parts, and each addition leaves its error behind as a part.
void ExactSum::Add(long double term) {
  if (std::isinf(term)) {
    infinities_ += static_cast<double>(term);
    return;
  }

  long double carried = term;
  size_t parts_kept = 0;
  for (long double part : parts_) {
    if (std::abs(carried) < std::abs(part)) std::swap(carried, part);
    const SumAndError sum = FastTwoSum(carried, part);
    if (sum.error != 0) {
      parts_[parts_kept] = sum.error;
      ++parts_kept;
    }
    carried = sum.rounded;
  }
  parts_.resize(parts_kept);
  parts_.push_back(carried);
}

void ExactSum::Add(const ExactSum& other) {
  for (const long double part : other.parts_) Add(part);
  infinities_ += other.infinities_;
}

// This rounds the sum as a whole, so that it does not matter how the sum is split into parts.
double ExactSum::Total() const {
  if (infinities_ != 0) return infinities_;

  // Add from the largest part down, until an addition has to round.
  SumAndError sum;
  size_t parts_left = parts_.size();
  while (parts_left > 0 && sum.error == 0) {
    --parts_left;
    sum = FastTwoSum(sum.rounded, parts_[parts_left]);
  }

  // The smaller parts matter only if that addition fell just half way between two numbers. If they
  // have the sign of its error, the true sum is nearer to the other of the two.
  const bool rest_adds_to_error =
      parts_left > 0 && sum.error != 0 && (sum.error < 0) == (parts_[parts_left - 1] < 0);
  if (rest_adds_to_error) {
    const long double other_candidate = sum.rounded + 2 * sum.error;
    const bool was_half_way = other_candidate - sum.rounded == 2 * sum.error;
    if (was_half_way) return static_cast<double>(other_candidate);
  }
  return static_cast<double>(sum.rounded);
}

}  // namespace coppice::query
