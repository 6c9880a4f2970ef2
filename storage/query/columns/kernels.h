// The loops over columns that use vector instructions. Highway compiles each for several kinds of
// processor, and chooses among them at run time. Any thread may call them.
//
// The arguments of a call must all have the same number of rows, in whole blocks. A real is passed
// as its bits.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "storage/query/columns/row_mask.h"
#include "storage/query/sql/syntax.h"
#include "storage/state/json/value.h"

namespace coppice::query::kernels {

using Words = std::span<const int64_t>;

// The rows in which the left value comes before the right one, and those in which it comes after.
struct Order {
  RowMask less;
  RowMask greater;
};

struct Reals {
  std::vector<int64_t> words;
  RowMask undefined;  // The rows that divide by zero, or whose result is not a number.
};

RowMask RowsOfType(std::span<const Value::Type> types, Value::Type type);

Order OrderIntegers(Words left, Words right);
Order OrderReals(Words left, Words right);

// Returns the words, with those of the rows in `integers` converted to the nearest real.
std::vector<int64_t> ConvertToReals(Words words, const RowMask& integers);

// `op` must be kAdd, kSubtract, kMultiply or kDivide.
Reals CalculateReals(Op op, Words left, Words right);

}  // namespace coppice::query::kernels
