// The vocabulary of the SQL dialect, as tables: keywords, operators, functions and built-in
// columns. Letter case never matters in them. docs/queries.md describes the language for users.
//
// A new operator or function needs an Op in syntax.h, a row here, and a case in the Evaluator.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "storage/query/sql/syntax.h"

namespace coppice::query {

// A name that is one of these needs quotes.
inline constexpr auto kKeywords = std::to_array<std::string_view>(
    {"AND",    "AS",    "ASC",    "BETWEEN", "BY",     "DESC", "DISTINCT", "ESCAPE", "FALSE",
     "FROM",   "GROUP", "HAVING", "IN",      "IS",     "LIKE", "LIMIT",    "NOT",    "NULL",
     "OFFSET", "OR",    "ORDER",  "REGEXP",  "SELECT", "TRUE", "WHERE"});

// Every other symbol is a single byte.
inline constexpr auto kTwoByteSymbols =
    std::to_array<std::string_view>({"<=", ">=", "<>", "!=", "==", "||"});

// How tightly an operator binds, from the loosest to the tightest. The order is SQLite's.
enum class Precedence {
  kOr,
  kAnd,
  kNot,
  kEquality,  // The predicates, such as IN and LIKE, have this precedence too.
  kOrdering,
  kSum,
  kProduct,
  kConcatenation,
  kSign,

  kLoosest = kOr,
};

constexpr Precedence NextTighter(Precedence precedence) {
  return static_cast<Precedence>(static_cast<int>(precedence) + 1);
}

// An operator that stands between two operands. All of them associate to the left.
struct InfixOperator {
  std::string_view spelling;
  Op op;
  Precedence precedence;
  // Whether a chain such as `a OR b OR c` becomes one expression with many operands.
  bool flattens_chains = false;
};

inline constexpr auto kInfixOperators = std::to_array<InfixOperator>({
    {.spelling = "OR", .op = Op::kOr, .precedence = Precedence::kOr, .flattens_chains = true},
    {.spelling = "AND", .op = Op::kAnd, .precedence = Precedence::kAnd, .flattens_chains = true},
    {.spelling = "=", .op = Op::kEqual, .precedence = Precedence::kEquality},
    {.spelling = "==", .op = Op::kEqual, .precedence = Precedence::kEquality},
    {.spelling = "!=", .op = Op::kUnequal, .precedence = Precedence::kEquality},
    {.spelling = "<>", .op = Op::kUnequal, .precedence = Precedence::kEquality},
    {.spelling = "<", .op = Op::kLess, .precedence = Precedence::kOrdering},
    {.spelling = "<=", .op = Op::kAtMost, .precedence = Precedence::kOrdering},
    {.spelling = ">", .op = Op::kGreater, .precedence = Precedence::kOrdering},
    {.spelling = ">=", .op = Op::kAtLeast, .precedence = Precedence::kOrdering},
    {.spelling = "+", .op = Op::kAdd, .precedence = Precedence::kSum},
    {.spelling = "-", .op = Op::kSubtract, .precedence = Precedence::kSum},
    {.spelling = "*", .op = Op::kMultiply, .precedence = Precedence::kProduct},
    {.spelling = "/", .op = Op::kDivide, .precedence = Precedence::kProduct},
    {.spelling = "%", .op = Op::kRemainder, .precedence = Precedence::kProduct},
    {.spelling = "||", .op = Op::kConcatenate, .precedence = Precedence::kConcatenation},
});

// After an operand, each of these begins a predicate, which has a syntax of its own.
inline constexpr auto kPredicateKeywords =
    std::to_array<std::string_view>({"IS", "NOT", "IN", "BETWEEN", "LIKE", "REGEXP"});

// A function or an aggregate.
struct SqlFunction {
  static constexpr size_t kAnyNumber = SIZE_MAX;

  std::string_view name;
  Op op;
  size_t min_arguments;
  size_t max_arguments;
};

// The error for an unknown function lists the names in this order.
inline constexpr auto kSqlFunctions = std::to_array<SqlFunction>({
    {.name = "abs", .op = Op::kAbs, .min_arguments = 1, .max_arguments = 1},
    {.name = "avg", .op = Op::kAvg, .min_arguments = 1, .max_arguments = 1},
    {.name = "coalesce",
     .op = Op::kCoalesce,
     .min_arguments = 2,
     .max_arguments = SqlFunction::kAnyNumber},
    {.name = "count", .op = Op::kCount, .min_arguments = 0, .max_arguments = 1},
    {.name = "length", .op = Op::kLength, .min_arguments = 1, .max_arguments = 1},
    {.name = "lower", .op = Op::kLower, .min_arguments = 1, .max_arguments = 1},
    {.name = "max", .op = Op::kMax, .min_arguments = 1, .max_arguments = 1},
    {.name = "min", .op = Op::kMin, .min_arguments = 1, .max_arguments = 1},
    {.name = "round", .op = Op::kRound, .min_arguments = 1, .max_arguments = 2},
    {.name = "substr", .op = Op::kSubstr, .min_arguments = 2, .max_arguments = 3},
    {.name = "sum", .op = Op::kSum, .min_arguments = 1, .max_arguments = 1},
    {.name = "upper", .op = Op::kUpper, .min_arguments = 1, .max_arguments = 1},
});

// A column that every entry has, whatever its value holds.
struct BuiltInColumn {
  std::string_view name;
  Op op;
};

inline constexpr auto kBuiltInColumns = std::to_array<BuiltInColumn>({
    {.name = "_key", .op = Op::kKey},
    {.name = "_value", .op = Op::kValue},
    {.name = "_revision", .op = Op::kRevision},
    {.name = "_size", .op = Op::kSize},
});

// The functions below take a token as it is written, so one in quotes never matches.
bool IsKeyword(std::string_view token);
bool IsPredicateKeyword(std::string_view token);

// Each returns the token's row in its table, or null if there is none.
const InfixOperator* FindInfixOperator(std::string_view token);
const SqlFunction* FindSqlFunction(std::string_view token);
const BuiltInColumn* FindBuiltInColumn(std::string_view token);

}  // namespace coppice::query
