#include "storage/query/sql/evaluator.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "storage/base/limits.h"
#include "storage/query/sql/arithmetic.h"
#include "storage/query/sql/text.h"

namespace coppice::query {
namespace {

constexpr size_t kMaxTextBytesPerRow = 64 << 20;
// A match can take time for the product of the two lengths.
constexpr size_t kMaxLikePatternBytes = 1000;

Value Boolean(bool truth) { return Value::Integer(truth ? 1 : 0); }

Value Comparison(Op op, const Value& a, const Value& b) {
  if (a.is_null() || b.is_null()) return {};
  const int order = Compare(a, b);
  if (order == 0) return Boolean(op == Op::kEqual || op == Op::kAtMost || op == Op::kAtLeast);
  const bool wants_less = op == Op::kLess || op == Op::kAtMost;
  return Boolean(op == Op::kUnequal || (op != Op::kEqual && wants_less == (order < 0)));
}

}  // namespace

void Evaluator::SetRow(const Entry* entry, std::span<const Value> aggregates) {
  if (row_++ == 0) fields_.resize(query_.fields.size());
  entry_ = entry;
  aggregates_ = aggregates;
  document_ = JsonDocument(entry != nullptr ? entry->value() : std::string_view());
  texts_.clear();
  text_bytes_ = 0;
}

void Evaluator::AppendKey(const Expression& expression, std::string& key) {
  if (key.size() <= kMaxRowBytes) return AppendSortKey(Evaluate(expression), key);
  Fail(absl::ResourceExhaustedError(
      fmt::format("what a row is grouped or sorted by is longer than {} bytes", kMaxRowBytes)));
}

std::optional<bool> Evaluator::Truth(const Expression& expression) {
  const Value value = Evaluate(expression);
  if (value.is_null()) return std::nullopt;
  return value.is_integer() ? value.integer != 0 : ToReal(value) != 0;
}

Value Evaluator::Compute(const Expression& expression) {
  const Op op = expression.op;
  if (op >= Op::kEqual && op <= Op::kAtLeast)
    return Comparison(op, Evaluate(expression[0]), Evaluate(expression[1]));
  if (expression.is_aggregate()) return aggregates_[expression.slot];
  if (op < Op::kOr) return Column(op);
  switch (op) {
    case Op::kOr:
    case Op::kAnd:
      return Connect(expression);
    case Op::kNot: {
      const std::optional<bool> truth = Truth(expression[0]);
      return truth ? Boolean(!*truth) : Value();
    }
    case Op::kIs:
      return Boolean(Compare(Evaluate(expression[0]), Evaluate(expression[1])) == 0);
    case Op::kIn:
      return In(expression);
    case Op::kBetween:
      return Between(expression);
    case Op::kCoalesce:
      for (const Expression* operand : expression.operands) {
        if (const Value value = Evaluate(*operand); !value.is_null()) return value;
      }
      return {};
    default:
      break;
  }
  // All the rest are null if an argument is.
  std::array<Value, 3> arguments;
  for (size_t i = 0; i < expression.operands.size(); ++i) {
    arguments[i] = Evaluate(expression[i]);
    if (arguments[i].is_null()) return {};
  }
  return Call(expression, std::span(arguments).first(expression.operands.size()));
}

Value Evaluator::Column(Op op) const {
  if (entry_ == nullptr) return {};
  if (op == Op::kKey || op == Op::kValue)
    return Value::Text(op == Op::kKey ? entry_->key() : entry_->value());
  return Value::Integer(op == Op::kRevision ? entry_->revision() : entry_->value().size());
}

Value Evaluator::Connect(const Expression& expression) {
  const bool decisive = expression.op == Op::kOr;
  bool unknown = false;
  for (const Expression* operand : expression.operands) {
    const std::optional<bool> truth = Truth(*operand);
    if (truth == decisive) return Boolean(decisive);
    unknown |= !truth;
  }
  return unknown ? Value() : Boolean(!decisive);
}

Value Evaluator::In(const Expression& expression) {
  const auto list = std::span(expression.operands).subspan(1);
  if (list.empty()) return Boolean(false);
  const Value sought = Evaluate(expression[0]);
  if (sought.is_null()) return {};
  bool unknown = false;
  if (expression.sorted) {
    const auto less = [](const Value& a, const Value& b) { return Compare(a, b) < 0; };
    if (std::ranges::binary_search(list, sought, less, &Expression::literal)) return Boolean(true);
    return list.front()->literal.is_null() ? Value() : Boolean(false);
  }
  for (const Expression* item : list) {
    const Value value = Evaluate(*item);
    if (Compare(sought, value) == 0) return Boolean(true);
    unknown |= value.is_null();
  }
  return unknown ? Value() : Boolean(false);
}

Value Evaluator::Between(const Expression& expression) {
  const Value value = Evaluate(expression[0]);
  const Value above = Comparison(Op::kAtLeast, value, Evaluate(expression[1]));
  if (above.is_integer() && above.integer == 0) return above;
  const Value below = Comparison(Op::kAtMost, value, Evaluate(expression[2]));
  return above.is_null() && below.integer == 1 ? above : below;
}

Value Evaluator::Call(const Expression& expression, std::span<const Value> arguments) {
  const Value& first = arguments[0];
  switch (expression.op) {
    case Op::kLike:
      return Like(arguments);
    case Op::kRegexp:
      return Search(expression, TextOf(first), TextOf(arguments[1]));
    case Op::kConcatenate:
      return Keep(std::string(TextOf(first)).append(TextOf(arguments[1])));
    case Op::kLower:
      return Keep(absl::AsciiStrToLower(std::string(TextOf(first))));
    case Op::kUpper:
      return Keep(absl::AsciiStrToUpper(std::string(TextOf(first))));
    case Op::kLength:
      return Value::Integer(CountCharacters(TextOf(first)));
    case Op::kSubstr:
      return Value::Text(
          Substring(TextOf(first), ToInteger(arguments[1]),
                    arguments.size() > 2 ? std::optional(ToInteger(arguments[2])) : std::nullopt));
    case Op::kAbs:
      if (!first.is_integer()) return Value::Real(std::abs(ToReal(first)));
      if (first.integer == INT64_MIN) return Fail(absl::OutOfRangeError("integer overflow in abs"));
      return Value::Integer(std::abs(first.integer));
    case Op::kRound:
      return Value::Real(Round(ToReal(first), arguments.size() > 1 ? ToInteger(arguments[1]) : 0));
    default:
      return Calculate(expression.op, first, arguments[1]);
  }
}

Value Evaluator::Like(std::span<const Value> arguments) {
  const std::string_view pattern = TextOf(arguments[1]);
  const std::string_view escape = arguments.size() > 2 ? TextOf(arguments[2]) : "";
  if (pattern.size() > kMaxLikePatternBytes)
    return Fail(CheckSize("pattern of LIKE", pattern, kMaxLikePatternBytes));
  if (arguments.size() > 2 && CountCharacters(escape) != 1) {
    return Fail(absl::InvalidArgumentError("ESCAPE takes one character"));
  }
  return Boolean(MatchesLike(TextOf(arguments[0]), pattern, escape, stop_));
}

Value Evaluator::Search(const Expression& expression, std::string_view text,
                        std::string_view pattern) {
  Regexp& regexp = regexps_.try_emplace(&expression, pattern).first->second;
  if (regexp.pattern() != pattern) regexp = Regexp(pattern);
  const absl::StatusOr<bool> found = regexp.IsFoundIn(text, stop_);
  return found.ok() ? Boolean(*found) : Fail(found.status());
}

std::string_view Evaluator::TextOf(const Value& value) {
  return value.is_text() ? value.text : Keep(FormatNumber(value)).text;
}

Value Evaluator::Keep(std::string text) {
  text_bytes_ += text.size();
  if (text_bytes_ <= kMaxTextBytesPerRow) return Value::Text(texts_.emplace_front(std::move(text)));
  return Fail(absl::ResourceExhaustedError(fmt::format(
      "the query makes more than {} MiB of text for one row", kMaxTextBytesPerRow >> 20)));
}

Value Evaluator::Fail(absl::Status error) {
  status_.Update(std::move(error));
  return {};
}

}  // namespace coppice::query
