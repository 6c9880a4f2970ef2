// SQLite's arithmetic. No operand may be null.
#pragma once

#include <cstdint>

#include "storage/query/sql/syntax.h"
#include "storage/state/json/value.h"

namespace coppice::query {

// Integers stay integers unless they overflow. Division by zero is null.
Value Calculate(Op op, const Value& left, const Value& right);

double Round(double number, int64_t digits);

}  // namespace coppice::query
