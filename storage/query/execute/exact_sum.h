// A sum of floating-point numbers without rounding, so that it does not depend on the order of its
// terms. It is kept as parts that do not overlap (Shewchuk, "Adaptive Precision Floating-Point
// Arithmetic and Fast Robust Geometric Predicates", 1997).
//
// Two doubles stand in front of those parts. They hold about 106 bits, which is enough for most
// sums, and adding to them is quick and allocates nothing.
#pragma once

#include <cmath>
#include <memory>
#include <vector>

namespace coppice::query {

class ExactSum {
 public:
  void Add(double term) {
    if (std::abs(term) > kLargestQuickTerm) {
      AddToParts(term);
      return;
    }
    const double error = AddAndReturnError(term, high_);
    const double error_of_error = AddAndReturnError(error, low_);
    if (error_of_error != 0) AddToParts(error_of_error);
  }
  void Add(const ExactSum& other);

  // The sum with `integer` added, rounded. It is NaN if there were infinite terms of both signs.
  double TotalWith(__int128 integer) const;

 private:
  // However many such terms there are, their sum does not overflow a double.
  static constexpr double kLargestQuickTerm = 0x1p900;

  struct Parts {
    void Add(long double term);
    double Total() const;

    // The smallest in magnitude comes first. They are wider than a double, so that none overflows.
    std::vector<long double> finite;
    // The sum of the infinite terms, which cannot be split into parts.
    double infinities = 0;
  };

  // The paper's Two-Sum. The new `sum` and the result add up to exactly the old `sum` and `term`.
  static double AddAndReturnError(double term, double& sum) {
    const double old_sum = sum;
    sum = old_sum + term;
    const double share_of_term = sum - old_sum;
    const double share_of_old_sum = sum - share_of_term;
    return (old_sum - share_of_old_sum) + (term - share_of_term);
  }

  void AddToParts(long double term);

  // The sum is that of all three.
  double high_ = 0;
  double low_ = 0;
  std::unique_ptr<Parts> parts_;  // Null until it is needed.
};

}  // namespace coppice::query
