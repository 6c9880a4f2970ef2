#include "storage/query/sql/arithmetic.h"

#include <algorithm>
#include <cmath>
#include <optional>

namespace coppice::query {
namespace {

// A double of greater magnitude has no bits left for a fraction.
constexpr double kLargestWithFraction = 0x1p52;
constexpr int64_t kMaxRoundedDigits = 30;

// A double holds 2.675 as a little less, but it should still round up. So a number is first raised
// by about a double's relative error, unless it is so large that this would change its whole part.
constexpr long double kRoundingNudge = 3e-16L;
constexpr long double kNudgeOnlyBelow = 1e15L;

// Returns nothing after an overflow or a division by zero.
std::optional<int64_t> CalculateIntegers(Op op, int64_t a, int64_t b) {
  int64_t result = 0;
  bool failed = false;
  switch (op) {
    case Op::kAdd:
      failed = __builtin_add_overflow(a, b, &result);
      break;
    case Op::kSubtract:
      failed = __builtin_sub_overflow(a, b, &result);
      break;
    case Op::kMultiply:
      failed = __builtin_mul_overflow(a, b, &result);
      break;
    case Op::kDivide:
    default:
      failed = b == 0 || (a == INT64_MIN && b == -1);
      if (!failed) result = a / b;
      break;
  }
  if (failed) return std::nullopt;
  return result;
}

Value CalculateReals(Op op, double a, double b) {
  switch (op) {
    case Op::kAdd:
      return Value::Real(a + b);
    case Op::kSubtract:
      return Value::Real(a - b);
    case Op::kMultiply:
      return Value::Real(a * b);
    case Op::kDivide:
    default:
      return b == 0 ? Value() : Value::Real(a / b);
  }
}

}  // namespace

Value Calculate(Op op, const Value& left, const Value& right) {
  const Value a = ToNumber(left);
  const Value b = ToNumber(right);
  const bool both_integers = a.is_integer() && b.is_integer();

  // The remainder is that of the operands' whole parts, even where the result is a real.
  if (op == Op::kRemainder) {
    const int64_t divisor = ToInteger(right);
    if (divisor == 0) return {};
    // INT64_MIN % -1 would overflow.
    const int64_t remainder = divisor == -1 ? 0 : ToInteger(left) % divisor;
    return both_integers ? Value::Integer(remainder) : Value::Real(static_cast<double>(remainder));
  }

  if (both_integers) {
    const std::optional<int64_t> exact = CalculateIntegers(op, a.integer, b.integer);
    if (exact) return Value::Integer(*exact);
  }
  return CalculateReals(op, ToReal(a), ToReal(b));
}

double Round(double number, int64_t digits) {
  if (std::abs(number) > kLargestWithFraction) return number;
  if (digits <= 0) return std::trunc(number + std::copysign(0.5, number));

  const long double scale = std::pow(10.0L, std::min(digits, kMaxRoundedDigits));
  long double scaled = std::abs(number) * scale;
  if (scaled < kNudgeOnlyBelow) scaled += scaled * kRoundingNudge;
  const auto magnitude = static_cast<double>(std::floor(scaled + 0.5L) / scale);
  return std::copysign(magnitude, number);
}

}  // namespace coppice::query
