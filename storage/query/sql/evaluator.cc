#include "storage/query/sql/evaluator.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "storage/base/limits.h"

namespace coppice::query {
namespace {

// EvaluateStrict keeps the arguments on the stack, so no strict function may take more than this.
constexpr size_t kMaxStrictArguments = 3;

bool SortedListContains(std::span<const Expression* const> literals, const Value& sought) {
  const auto less = [](const Value& a, const Value& b) { return Compare(a, b) < 0; };
  return std::ranges::binary_search(literals, sought, less, &Expression::literal);
}

}  // namespace

void Evaluator::ReadFieldsFromValue() {
  if (!field_reader_) {
    field_reader_.emplace(query_.fields, stop_);
    fields_.resize(query_.fields.size());
  }
  field_reader_->Read(row_.exists() ? row_.entry->value() : std::string_view(), fields_);
  has_read_fields_ = true;
}

void Evaluator::AppendSortKeyOf(const Expression& expression, std::string& key) {
  if (key.size() > kMaxRowBytes) {
    Fail(absl::ResourceExhaustedError(
        fmt::format("what a row is grouped or sorted by is longer than {} bytes", kMaxRowBytes)));
    return;
  }
  AppendSortKey(Evaluate(expression), key);
}

Value Evaluator::Dispatch(const Expression& expression) {
  const Op op = expression.op;
  if (IsComparison(op)) return EvaluateComparison(expression);
  if (IsAggregate(op)) return aggregates_[expression.slot];
  if (IsColumn(op)) return ReadBuiltInColumn(op);

  switch (op) {
    case Op::kOr:
    case Op::kAnd:
      return EvaluateAndOr(expression);
    case Op::kNot:
      return EvaluateNot(expression);
    case Op::kIs:
      return EvaluateIs(expression);
    case Op::kIn:
      return EvaluateIn(expression);
    case Op::kBetween:
      return EvaluateBetween(expression);
    case Op::kCoalesce:
      return EvaluateCoalesce(expression);
    default:
      return EvaluateStrict(expression);
  }
}

Value Evaluator::ReadBuiltInColumn(Op column) const {
  if (!row_.exists()) return {};
  switch (column) {
    case Op::kKey:
      return Value::Text(row_.key);
    case Op::kValue:
      return Value::Text(row_.entry->value());
    case Op::kRevision:
      return Value::Integer(row_.entry->revision());
    case Op::kSize:
    default:
      return Value::Integer(row_.entry->value().size());
  }
}

// One true operand decides an OR, and one false operand an AND, even if others are null.
Value Evaluator::EvaluateAndOr(const Expression& expression) {
  const bool deciding_truth = expression.op == Op::kOr;
  bool saw_null = false;
  for (const Expression* operand : expression.operands) {
    const std::optional<bool> truth = EvaluateTruth(*operand);
    if (!truth.has_value()) {
      saw_null = true;
    } else if (*truth == deciding_truth) {
      return Boolean(deciding_truth);
    }
  }
  return saw_null ? Value() : Boolean(!deciding_truth);
}

Value Evaluator::EvaluateNot(const Expression& expression) {
  const std::optional<bool> truth = EvaluateTruth(expression.operand(0));
  return truth.has_value() ? Boolean(!*truth) : Value();
}

Value Evaluator::CompareBy(Op comparison, const Value& left, const Value& right) {
  if (left.is_null() || right.is_null()) return {};

  const int order = Compare(left, right);
  switch (comparison) {
    case Op::kEqual:
      return Boolean(order == 0);
    case Op::kUnequal:
      return Boolean(order != 0);
    case Op::kLess:
      return Boolean(order < 0);
    case Op::kAtMost:
      return Boolean(order <= 0);
    case Op::kGreater:
      return Boolean(order > 0);
    case Op::kAtLeast:
    default:
      return Boolean(order >= 0);
  }
}

Value Evaluator::EvaluateComparison(const Expression& expression) {
  return CompareBy(expression.op, Evaluate(expression.operand(0)), Evaluate(expression.operand(1)));
}

// Unlike `=`, IS takes null as a value like any other.
Value Evaluator::EvaluateIs(const Expression& expression) {
  const int order = Compare(Evaluate(expression.operand(0)), Evaluate(expression.operand(1)));
  return Boolean(order == 0);
}

// If the value is not found but the list has a null, the result is null and not false.
Value Evaluator::EvaluateIn(const Expression& expression) {
  const std::span<const Expression* const> list = expression.in_list();
  if (list.empty()) return Boolean(false);
  const Value sought = Evaluate(expression.operand(0));
  if (sought.is_null()) return {};

  bool list_has_null = false;
  if (expression.list_is_sorted) {
    if (SortedListContains(list, sought)) return Boolean(true);
    list_has_null = list.front()->literal.is_null();  // Null sorts first.
  } else {
    for (const Expression* item : list) {
      const Value value = Evaluate(*item);
      if (Compare(sought, value) == 0) return Boolean(true);
      if (value.is_null()) list_has_null = true;
    }
  }
  return list_has_null ? Value() : Boolean(false);
}

// This is `value >= low AND value <= high`, with the value evaluated once.
Value Evaluator::EvaluateBetween(const Expression& expression) {
  const auto is_false = [](const Value& truth) { return truth.is_integer() && truth.integer == 0; };
  const Value value = Evaluate(expression.operand(0));

  const Value at_least_low = CompareBy(Op::kAtLeast, value, Evaluate(expression.operand(1)));
  if (is_false(at_least_low)) return Boolean(false);
  const Value at_most_high = CompareBy(Op::kAtMost, value, Evaluate(expression.operand(2)));
  if (is_false(at_most_high)) return Boolean(false);

  if (at_least_low.is_null() || at_most_high.is_null()) return {};
  return Boolean(true);
}

Value Evaluator::EvaluateCoalesce(const Expression& expression) {
  for (const Expression* operand : expression.operands) {
    const Value value = Evaluate(*operand);
    if (!value.is_null()) return value;
  }
  return {};
}

Value Evaluator::EvaluateStrict(const Expression& expression) {
  const size_t count = expression.operands.size();
  std::array<Value, kMaxStrictArguments> arguments;
  for (size_t i = 0; i < count; ++i) {
    arguments[i] = Evaluate(expression.operand(i));
    if (arguments[i].is_null()) return {};
  }
  return ApplyStrict(expression, std::span(arguments).first(count));
}

Value Evaluator::Fail(absl::Status error) {
  status_.Update(std::move(error));
  return {};
}

}  // namespace coppice::query
