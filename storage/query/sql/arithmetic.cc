#include "storage/query/sql/arithmetic.h"

#include <algorithm>
#include <cmath>

namespace coppice::query {
namespace {

bool TryExactly(Op op, int64_t a, int64_t b, int64_t& result) {
  if (op == Op::kAdd) return !__builtin_add_overflow(a, b, &result);
  if (op == Op::kSubtract) return !__builtin_sub_overflow(a, b, &result);
  if (op == Op::kMultiply) return !__builtin_mul_overflow(a, b, &result);
  if (b == 0 || (a == INT64_MIN && b == -1)) return false;
  result = a / b;
  return true;
}

}  // namespace

Value Calculate(Op op, const Value& left, const Value& right) {
  const Value a = ToNumber(left);
  const Value b = ToNumber(right);
  const bool integers = a.is_integer() && b.is_integer();
  if (op == Op::kRemainder) {
    const int64_t divisor = ToInteger(right);
    if (divisor == 0) return {};
    const int64_t rest = divisor == -1 ? 0 : ToInteger(left) % divisor;
    return integers ? Value::Integer(rest) : Value::Real(static_cast<double>(rest));
  }
  if (int64_t result = 0; integers && TryExactly(op, a.integer, b.integer, result))
    return Value::Integer(result);
  const double x = ToReal(a);
  const double y = ToReal(b);
  if (op == Op::kDivide) return y == 0 ? Value() : Value::Real(x / y);
  return Value::Real(op == Op::kAdd ? x + y : op == Op::kSubtract ? x - y : x * y);
}

double Round(double number, int64_t digits) {
  if (std::abs(number) > 0x1p52) return number;
  if (digits <= 0) return std::trunc(number + std::copysign(0.5, number));
  const long double scale = std::pow(10.0L, std::min<int64_t>(digits, 30));
  long double scaled = std::abs(number) * scale;
  // So that 2.675, which a double holds as a little less, still rounds up.
  if (scaled < 1e15L) scaled += scaled * 3e-16L;
  return std::copysign(static_cast<double>(std::floor(scaled + 0.5L) / scale), number);
}

}  // namespace coppice::query
