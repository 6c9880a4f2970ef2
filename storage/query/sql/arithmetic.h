// Arithmetic on values, with the results that SQLite gives.
#pragma once

#include <cstdint>

#include "storage/query/sql/syntax.h"
#include "storage/state/json/value.h"

namespace coppice::query {

// Applies +, -, *, / or %. Neither operand may be null, and text counts as the number that it
// begins with. Two integers give an integer unless that would overflow. Division by zero is null.
Value Calculate(Op op, const Value& left, const Value& right);

// Rounds to `digits` decimal places, with halves away from zero. A negative count is taken as 0.
double Round(double number, int64_t digits);

}  // namespace coppice::query
