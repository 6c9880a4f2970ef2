// A query after parsing, with its parameters filled in and its names resolved. The planner and the
// evaluator only read it, so any number of threads may share one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice::query {

// What an expression does. dialect.h says how each is written.
enum class Op : uint8_t {
  kLiteral,

  // Columns of the row. They have no operands.
  kField,
  kKey,
  kValue,
  kRevision,
  kSize,

  // Logic. OR and AND take two or more operands.
  kOr,
  kAnd,
  kNot,

  // Predicates, with their operands.
  kIs,       // left, right
  kIn,       // value, and then the items of the list
  kBetween,  // value, low, high
  kLike,     // text, pattern, and perhaps an escape character
  kRegexp,   // text, pattern

  // Comparisons.
  kEqual,
  kUnequal,
  kLess,
  kAtMost,
  kGreater,
  kAtLeast,

  // Other binary operators.
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kRemainder,
  kConcatenate,

  // Functions.
  kLower,
  kUpper,
  kLength,
  kSubstr,
  kAbs,
  kRound,
  kCoalesce,

  // Aggregates. Each has one operand, except count(*), which has none.
  kCount,
  kSum,
  kAvg,
  kMin,
  kMax,
};

constexpr bool IsColumn(Op op) {
  return op == Op::kField || op == Op::kKey || op == Op::kValue || op == Op::kRevision ||
         op == Op::kSize;
}

constexpr bool IsComparison(Op op) {
  return op == Op::kEqual || op == Op::kUnequal || op == Op::kLess || op == Op::kAtMost ||
         op == Op::kGreater || op == Op::kAtLeast;
}

constexpr bool IsMinOrMax(Op op) { return op == Op::kMin || op == Op::kMax; }

constexpr bool IsAggregate(Op op) {
  return op == Op::kCount || op == Op::kSum || op == Op::kAvg || IsMinOrMax(op);
}

// A node of an expression. The Query owns all nodes, and several parents may share one.
struct Expression {
  // The parser replaces constant expressions by their values, so `1 + 2` is a literal too.
  bool is_literal() const { return op == Op::kLiteral; }

  const Expression& operand(size_t index) const { return *operands[index]; }

  // The items between the parentheses of an IN.
  std::span<const Expression* const> in_list() const { return std::span(operands).subspan(1); }

  Op op = Op::kLiteral;
  std::vector<const Expression*> operands;
  // The value of a literal. It is null in any other expression.
  Value literal;
  // The index of a field in Query::fields, or of an aggregate in Query::aggregates.
  size_t slot = 0;
  // Whether an aggregate has DISTINCT.
  bool distinct = false;
  // Whether the list of an IN consists of literals in ascending order.
  bool list_is_sorted = false;
  // Whether this node or any below it is an aggregate.
  bool has_aggregate = false;
  // The number of nodes on the longest path down from this one, itself included.
  size_t height = 1;
  // The part of Query::text that it was parsed from.
  std::string_view source;
};

// Its expressions point into it, so it is never copied or moved.
struct Query {
  static constexpr size_t kNoLimit = SIZE_MAX;

  struct Column {
    std::string name;
    const Expression* expression;
  };

  struct SortKey {
    const Expression* expression;
    bool descending;
  };

  Query() = default;
  Query(const Query&) = delete;
  Query& operator=(const Query&) = delete;

  bool is_grouped() const { return !group_by.empty() || !aggregates.empty(); }

  // The clauses. One that the query lacks is null or empty.
  bool distinct = false;
  std::vector<Column> columns;
  std::optional<std::string> keyspace;
  const Expression* where = nullptr;
  std::vector<const Expression*> group_by;
  const Expression* having = nullptr;
  std::vector<SortKey> order_by;
  size_t limit = kNoLimit;
  size_t offset = 0;

  // What Expression::slot refers to. A field that is named several times is listed once.
  std::vector<JsonPath> fields;
  std::vector<const Expression*> aggregates;

  // The storage that the members above point into. `strings` holds the text of the literals.
  std::string text;
  std::deque<Expression> expressions;
  std::deque<std::string> strings;
};

}  // namespace coppice::query
