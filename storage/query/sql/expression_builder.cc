#include "storage/query/sql/expression_builder.h"

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <utility>

#include "storage/base/limits.h"
#include "storage/query/sql/evaluator.h"

namespace coppice::query {
namespace {

// This bounds the recursion of everything that walks an expression. A chain of ANDs or of ORs is a
// single node, so it counts once.
constexpr size_t kMaxExpressionHeight = 1000;

// The query's length does not bound this, since a short alias can stand for a long literal many
// times over.
constexpr size_t kMaxLiteralBytesRead = 32 << 20;

bool AreAllLiterals(std::span<const Expression* const> expressions) {
  return std::ranges::all_of(expressions, &Expression::is_literal);
}

bool CanFold(const Expression& expression) {
  const Op op = expression.op;
  const bool depends_on_rows = IsColumn(op) || IsAggregate(op);
  const bool can_take_long = op == Op::kLike || op == Op::kRegexp;
  if (expression.is_literal() || depends_on_rows || can_take_long) return false;
  return AreAllLiterals(expression.operands);
}

}  // namespace

ExpressionOrError ExpressionBuilder::Make(Op op, Operands operands, const Token& first) {
  return Add({.op = op, .operands = std::move(operands)}, first);
}

ExpressionOrError ExpressionBuilder::MakeLiteral(Value value, const Token& first) {
  if (value.is_text()) {
    literal_bytes_stored_ += value.text.size();
    if (literal_bytes_stored_ > kMaxBytesWrittenAtOnce) {
      return lexer_.ErrorAt(first.text, "the query's constants are too long");
    }
    value.text = query_.strings.emplace_back(value.text);
  }
  return Add({.op = Op::kLiteral, .literal = value}, first);
}

ExpressionOrError ExpressionBuilder::MakeField(JsonPath path, const Token& first) {
  const auto [known, is_new] = field_slots_.try_emplace(path, query_.fields.size());
  if (is_new) query_.fields.push_back(std::move(path));
  return Add({.op = Op::kField, .slot = known->second}, first);
}

ExpressionOrError ExpressionBuilder::MakeIn(Operands operands, const Token& first) {
  const auto list = std::span(operands).subspan(1);
  bool sorts_list = false;
  if (AreAllLiterals(list)) sorts_list = TryChargeForReading(list);

  if (sorts_list) {
    const auto by_value = [](const Expression* a, const Expression* b) {
      return Compare(a->literal, b->literal) < 0;
    };
    // NOLINTNEXTLINE(bugprone-nondeterministic-pointer-iteration-order): it sorts by value.
    std::sort(list.begin(), list.end(), by_value);
  }
  return Add({.op = Op::kIn, .operands = std::move(operands), .list_is_sorted = sorts_list}, first);
}

ExpressionOrError ExpressionBuilder::MakeAggregate(Op op, Duplicates duplicates, Operands operands,
                                                   const Token& first) {
  ExpressionOrError aggregate = Add({.op = op,
                                     .operands = std::move(operands),
                                     .slot = query_.aggregates.size(),
                                     .distinct = duplicates == Duplicates::kIgnore},
                                    first);
  if (aggregate.ok()) query_.aggregates.push_back(*aggregate);
  return aggregate;
}

ExpressionOrError ExpressionBuilder::Add(Expression expression, const Token& first) {
  expression.source = lexer_.TextSince(first);
  expression.has_aggregate = IsAggregate(expression.op);
  for (const Expression* operand : expression.operands) {
    if (operand->has_aggregate) expression.has_aggregate = true;
    expression.height = std::max(expression.height, operand->height + 1);
  }
  if (expression.height > kMaxExpressionHeight) {
    return lexer_.ErrorAt(
        first.text,
        fmt::format("the expression has more than {} operators in a row", kMaxExpressionHeight));
  }

  if (CanFold(expression)) {
    const bool is_affordable = TryChargeForReading(expression.operands);
    if (is_affordable) return FoldConstant(expression, first);
  }
  return &query_.expressions.emplace_back(std::move(expression));
}

ExpressionOrError ExpressionBuilder::FoldConstant(const Expression& expression,
                                                  const Token& first) {
  Evaluator evaluator(query_);
  const Value value = evaluator.Evaluate(expression);
  if (!evaluator.status().ok()) {
    return lexer_.ErrorAt(first.text, std::string(evaluator.status().message()));
  }
  return MakeLiteral(value, first);
}

bool ExpressionBuilder::TryChargeForReading(std::span<const Expression* const> literals) {
  size_t bytes_read = literal_bytes_read_;
  for (const Expression* literal : literals) bytes_read += literal->literal.text.size();
  if (bytes_read > kMaxLiteralBytesRead) return false;
  literal_bytes_read_ = bytes_read;
  return true;
}

}  // namespace coppice::query
