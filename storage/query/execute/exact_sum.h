// A sum of floating-point numbers without rounding, so that it does not depend on the order of its
// terms. It is kept as parts that do not overlap (Shewchuk, "Adaptive Precision Floating-Point
// Arithmetic and Fast Robust Geometric Predicates", 1997).
#pragma once

#include <vector>

namespace coppice::query {

class ExactSum {
 public:
  void Add(long double term);
  void Add(const ExactSum& other);

  // The sum, rounded. It is NaN if there were infinite terms of both signs.
  double Total() const;

 private:
  // The smallest in magnitude comes first. They are wider than a double, so that none overflows.
  std::vector<long double> parts_;
  // The sum of the infinite terms, which cannot be split into parts.
  double infinities_ = 0;
};

}  // namespace coppice::query
