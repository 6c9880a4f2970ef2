// The part of Evaluator that applies the strict functions and operators to their arguments' values.
// Nothing here recurses.
#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <cmath>
#include <cstdint>
#include <utility>

#include "storage/base/limits.h"
#include "storage/query/sql/arithmetic.h"
#include "storage/query/sql/evaluator.h"
#include "storage/query/sql/text.h"

namespace coppice::query {
namespace {

// A match can take time in proportion to the product of the pattern's length and the text's.
constexpr size_t kMaxLikePatternBytes = 1000;

}  // namespace

Value Evaluator::ApplyStrict(const Expression& expression, Arguments arguments) {
  switch (expression.op) {
    case Op::kLike:
      return ApplyLike(arguments);
    case Op::kRegexp:
      return ApplyRegexp(expression, TextOf(arguments[0]), TextOf(arguments[1]));
    case Op::kConcatenate:
      return ApplyConcatenate(arguments[0], arguments[1]);
    case Op::kLower:
      return ApplyLower(arguments[0]);
    case Op::kUpper:
      return ApplyUpper(arguments[0]);
    case Op::kLength:
      return ApplyLength(arguments[0]);
    case Op::kSubstr:
      return ApplySubstr(arguments);
    case Op::kAbs:
      return ApplyAbs(arguments[0]);
    case Op::kRound:
      return ApplyRound(arguments);
    case Op::kAdd:
    case Op::kSubtract:
    case Op::kMultiply:
    case Op::kDivide:
    case Op::kRemainder:
    default:
      return Calculate(expression.op, arguments[0], arguments[1]);
  }
}

// text LIKE pattern [ESCAPE escape]
Value Evaluator::ApplyLike(Arguments arguments) {
  const bool has_escape = arguments.size() > 2;
  const std::string_view pattern = TextOf(arguments[1]);
  const std::string_view escape = has_escape ? TextOf(arguments[2]) : "";
  if (pattern.size() > kMaxLikePatternBytes) {
    return Fail(CheckSize("pattern of LIKE", pattern, kMaxLikePatternBytes));
  }
  if (has_escape && CountCharacters(escape) != 1) {
    return Fail(absl::InvalidArgumentError("ESCAPE takes one character"));
  }

  const std::string_view text = TextOf(arguments[0]);
  return Boolean(MatchesLike(text, pattern, escape, stop_));
}

// The pattern is compiled again only if it differs from the one that this expression had last.
Value Evaluator::ApplyRegexp(const Expression& expression, std::string_view text,
                             std::string_view pattern) {
  const auto cached = regexps_.try_emplace(&expression, pattern).first;
  Regexp& regexp = cached->second;
  if (regexp.pattern() != pattern) regexp = Regexp(pattern);

  const absl::StatusOr<bool> found = regexp.IsFoundIn(text, stop_);
  if (!found.ok()) return Fail(found.status());
  return Boolean(*found);
}

Value Evaluator::ApplyConcatenate(const Value& left, const Value& right) {
  std::string joined(TextOf(left));
  joined.append(TextOf(right));
  // The copy has no spare capacity, which the limit on kept text would not count.
  return KeepText(joined);
}

Value Evaluator::ApplyLower(const Value& text) {
  return KeepText(absl::AsciiStrToLower(std::string(TextOf(text))));
}

Value Evaluator::ApplyUpper(const Value& text) {
  return KeepText(absl::AsciiStrToUpper(std::string(TextOf(text))));
}

Value Evaluator::ApplyLength(const Value& text) {
  return Value::Integer(CountCharacters(TextOf(text)));
}

// substr(text, start [, length])
Value Evaluator::ApplySubstr(Arguments arguments) {
  const std::string_view text = TextOf(arguments[0]);
  const int64_t start = ToInteger(arguments[1]);
  std::optional<int64_t> length;
  if (arguments.size() > 2) length = ToInteger(arguments[2]);
  return Value::Text(Substring(text, start, length));
}

Value Evaluator::ApplyAbs(const Value& number) {
  if (!number.is_integer()) return Value::Real(std::abs(ToReal(number)));
  if (number.integer == INT64_MIN) return Fail(absl::OutOfRangeError("integer overflow in abs"));
  return Value::Integer(std::abs(number.integer));
}

// round(number [, digits])
Value Evaluator::ApplyRound(Arguments arguments) {
  const double number = ToReal(arguments[0]);
  const int64_t digits = arguments.size() > 1 ? ToInteger(arguments[1]) : 0;
  return Value::Real(Round(number, digits));
}

std::string_view Evaluator::TextOf(const Value& value) {
  if (value.is_text()) return value.text;
  return KeepText(FormatNumber(value)).text;
}

Value Evaluator::KeepText(std::string text) {
  kept_text_bytes_ += text.size();
  if (kept_text_bytes_ > kMaxKeptTextBytes) {
    return Fail(absl::ResourceExhaustedError(fmt::format(
        "the query makes more than {} MiB of text for one row", kMaxKeptTextMebibytes)));
  }
  kept_texts_.push_front(std::move(text));
  return Value::Text(kept_texts_.front());
}

}  // namespace coppice::query
