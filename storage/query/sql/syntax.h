// A query after parsing, with its parameters filled in and its names resolved.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "storage/state/json/path.h"
#include "storage/state/json/value.h"

namespace coppice::query {

enum class Op : uint8_t {
  // Without operands.
  kLiteral,
  kField,
  kKey,
  kValue,
  kRevision,
  kSize,
  // Operators. And and Or take any number of operands; the first of kIn is the value sought.
  kOr,
  kAnd,
  kNot,
  kIs,
  kIn,
  kBetween,
  kLike,
  kRegexp,
  kEqual,
  kUnequal,
  kLess,
  kAtMost,
  kGreater,
  kAtLeast,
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
  // Aggregates. count(*) has no operand.
  kCount,
  kSum,
  kAvg,
  kMin,
  kMax,
};

struct Expression {
  bool is_aggregate() const { return op >= Op::kCount; }
  const Expression& operator[](size_t index) const { return *operands[index]; }

  Op op = Op::kLiteral;
  std::vector<const Expression*> operands;
  Value literal;
  size_t slot = 0;        // In the query's `fields` or `aggregates`.
  bool distinct = false;  // Of an aggregate.
  bool sorted = false;    // The list of an IN is of constants, in order.
  // Of it and all below it.
  bool reads_row = false;
  bool has_aggregate = false;
  size_t height = 1;
  std::string_view source;  // Where it is in the query's text.
};

// Expressions point into it, so it is never copied or moved.
struct Query {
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

  bool distinct = false;
  std::vector<Column> columns;
  std::optional<std::string> keyspace;
  const Expression* where = nullptr;
  std::vector<const Expression*> group_by;
  const Expression* having = nullptr;
  std::vector<SortKey> order_by;
  size_t limit = SIZE_MAX;
  size_t offset = 0;

  std::vector<JsonPath> fields;
  std::vector<const Expression*> aggregates;

  std::string text;
  std::deque<Expression> expressions;
  std::deque<std::string> strings;
};

}  // namespace coppice::query
