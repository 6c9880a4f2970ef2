#include "storage/query/execute/exact_sum.h"

#include <cmath>
#include <cstddef>
#include <cstdint>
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

void ExactSum::Add(const ExactSum& other) {
  Add(other.high_);
  Add(other.low_);
  if (other.parts_ == nullptr) return;

  if (parts_ == nullptr) parts_ = std::make_unique<Parts>();
  for (const long double part : other.parts_->finite) parts_->Add(part);
  parts_->infinities += other.parts_->infinities;
}

void ExactSum::AddToParts(long double term) {
  if (parts_ == nullptr) parts_ = std::make_unique<Parts>();
  parts_->Add(term);
}

double ExactSum::TotalWith(__int128 integer) const {
  // Like Parts::Total, this rounds the exact sum to a long double, and that to a double.
  if (parts_ == nullptr && integer == 0) {
    return static_cast<double>(static_cast<long double>(high_) + low_);
  }

  Parts all = parts_ != nullptr ? *parts_ : Parts();
  all.Add(low_);
  all.Add(high_);

  // A long double holds 64 bits exactly, so the integer is added as two halves.
  constexpr int kHalfBits = 64;
  all.Add(std::ldexp(static_cast<long double>(integer >> kHalfBits), kHalfBits));
  all.Add(static_cast<long double>(static_cast<uint64_t>(integer)));
  return all.Total();
}

// The term is carried up through the parts, and each addition leaves its error behind as a part.
void ExactSum::Parts::Add(long double term) {
  if (std::isinf(term)) {
    infinities += static_cast<double>(term);
    return;
  }

  long double carried = term;
  size_t parts_kept = 0;
  for (long double part : finite) {
    if (std::abs(carried) < std::abs(part)) std::swap(carried, part);
    const SumAndError sum = FastTwoSum(carried, part);
    if (sum.error != 0) {
      finite[parts_kept] = sum.error;
      ++parts_kept;
    }
    carried = sum.rounded;
  }
  finite.resize(parts_kept);
  finite.push_back(carried);
}

// This rounds the sum as a whole, so that it does not matter how the sum is split into parts.
double ExactSum::Parts::Total() const {
  if (infinities != 0) return infinities;

  // Add from the largest part down, until an addition has to round.
  SumAndError sum;
  size_t parts_left = finite.size();
  while (parts_left > 0 && sum.error == 0) {
    --parts_left;
    sum = FastTwoSum(sum.rounded, finite[parts_left]);
  }

  // The smaller parts matter only if that addition fell just half way between two numbers. If they
  // have the sign of its error, the true sum is nearer to the other of the two.
  const bool rest_adds_to_error =
      parts_left > 0 && sum.error != 0 && (sum.error < 0) == (finite[parts_left - 1] < 0);
  if (rest_adds_to_error) {
    const long double other_candidate = sum.rounded + 2 * sum.error;
    const bool was_half_way = other_candidate - sum.rounded == 2 * sum.error;
    if (was_half_way) return static_cast<double>(other_candidate);
  }
  return static_cast<double>(sum.rounded);
}

}  // namespace coppice::query
