// Makes the nodes of a query's expressions for the parsers. It bounds the height of an expression,
// and replaces a constant one by its value, so that it is computed once and the planner can see it.
//
// Parsing cannot be stopped, so the work done here is bounded too. A constant that would take long
// stays an expression, and the query's own threads evaluate it.
#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <map>
#include <span>
#include <vector>

#include "storage/query/sql/lexer.h"
#include "storage/query/sql/syntax.h"

namespace coppice::query {

// The expression belongs to the Query.
using ExpressionOrError = absl::StatusOr<const Expression*>;

// In each function, `first` is the expression's first token, and the token that the lexer took most
// recently is its last. An error points at `first`.
class ExpressionBuilder {
 public:
  using Operands = std::vector<const Expression*>;

  enum class Duplicates { kInclude, kIgnore };

  ExpressionBuilder(const Lexer& lexer, Query& query) : lexer_(lexer), query_(query) {}

  // Makes a built-in column, an operator or a call of a function.
  ExpressionOrError Make(Op op, Operands operands, const Token& first);
  // Text is copied into the query.
  ExpressionOrError MakeLiteral(Value value, const Token& first);
  ExpressionOrError MakeField(JsonPath path, const Token& first);
  // Sorts a list of literals, so that the evaluator can search it by halves.
  ExpressionOrError MakeIn(Operands operands, const Token& first);
  ExpressionOrError MakeAggregate(Op op, Duplicates duplicates, Operands operands,
                                  const Token& first);

 private:
  // Fills in what follows from the operands, and adds the node, or its value, to the query.
  ExpressionOrError Add(Expression expression, const Token& first);
  ExpressionOrError FoldConstant(const Expression& expression, const Token& first);
  // Counts the text of the literals as read. Returns false, and counts nothing, if that would be
  // more than a parser may read.
  bool TryChargeForReading(std::span<const Expression* const> literals);

  const Lexer& lexer_;
  Query& query_;
  std::map<JsonPath, size_t> field_slots_;
  size_t literal_bytes_stored_ = 0;
  size_t literal_bytes_read_ = 0;
};

}  // namespace coppice::query
