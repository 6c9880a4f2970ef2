// Parses expressions by precedence climbing, with one function for each construct. The operators
// and predicates are in expression_parser.cc, and their operands in expression_parser_operands.cc.
//
// The functions call each other recursively. Every cycle either goes to a tighter precedence or
// passes through ParseNested, which counts the depth. That limit protects the stack only as long as
// the frames are small, so nodes and error messages are best made in functions that do not recurse.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <span>
#include <string>

#include "storage/query/sql/dialect.h"
#include "storage/query/sql/expression_builder.h"
#include "storage/query/sql/lexer.h"
#include "storage/query/sql/syntax.h"

namespace coppice::query {

// One parser serves all the expressions of one query. After an error it must not be used again.
class ExpressionParser {
 public:
  ExpressionParser(Lexer& lexer, ExpressionBuilder& builder, std::span<const Value> parameters)
      : lexer_(lexer), builder_(builder), parameters_(parameters) {}

  // Parses the longest expression that begins at the current token and has, outside parentheses,
  // no operator that binds more loosely than `loosest`.
  ExpressionOrError Parse(Precedence loosest = Precedence::kLoosest);

  // From here on, `name` means `expression` and not a field, except in an aggregate's argument. The
  // first definition of a name stays.
  void DefineAlias(const std::string& name, const Expression* expression) {
    aliases_.emplace(name, expression);
  }

  size_t parameters_used() const { return parameters_used_; }

 private:
  using Operands = ExpressionBuilder::Operands;

  // Like Parse, but counts against the limit on nesting.
  ExpressionOrError ParseNested(Precedence loosest = Precedence::kLoosest);
  absl::Status NestedTooDeepError() const;
  // Appends the items of a list whose "(" has been taken, and takes the ")".
  absl::Status ParseListItems(Operands& operands);

  // What follows an operand. `left` is that operand, and `first` is its first token.
  ExpressionOrError ParseInfix(const InfixOperator& infix, const Expression* left,
                               const Token& first);
  ExpressionOrError ParsePredicate(const Expression* left, const Token& first);
  ExpressionOrError ParseKeywordPredicate(const Expression* left, const Token& first);

  // The predicates. Their keyword and any NOT have been taken.
  ExpressionOrError ParseIs(const Expression* left, const Token& first);
  ExpressionOrError ParseIsTrueOrFalse(const Expression* left, const Token& first);
  ExpressionOrError ParseIn(const Expression* left, const Token& first);
  ExpressionOrError ParseBetween(const Expression* left, const Token& first);
  ExpressionOrError ParseLike(const Expression* left, const Token& first);
  ExpressionOrError ParseRegexp(const Expression* left, const Token& first);
  ExpressionOrError ParsePredicateOperand();
  absl::Status CountRegexp(const Token& first);
  absl::Status CheckRegexpSyntax(const Expression& pattern);

  // The operands. A function that is given a token is called after that token has been taken.
  ExpressionOrError ParseOperand();
  ExpressionOrError ParseNot(const Token& keyword);
  ExpressionOrError ParseNegation(const Token& minus);
  ExpressionOrError ParseParenthesized();
  ExpressionOrError ParseLiteral();
  ExpressionOrError ParseParameter(const Token& question_mark);
  ExpressionOrError ParseNumber(const Token& number);
  ExpressionOrError ParseColumn(const Token& name);

  // Calls. The name and the "(" have been taken.
  ExpressionOrError ParseCall(const Token& name);
  ExpressionOrError ParseAggregateCall(const SqlFunction& function, const Token& name);
  absl::Status UnknownFunctionError(const Token& name) const;
  absl::Status ArgumentCountError(const SqlFunction& function, size_t count,
                                  const Token& name) const;

  Lexer& lexer_;
  ExpressionBuilder& builder_;
  const std::span<const Value> parameters_;
  absl::flat_hash_map<std::string, const Expression*> aliases_;

  // Totals for the query so far.
  size_t parameters_used_ = 0;
  size_t regexp_count_ = 0;
  size_t regexp_bytes_checked_ = 0;

  // What surrounds the current token.
  size_t nesting_depth_ = 0;
  bool in_aggregate_ = false;
};

}  // namespace coppice::query
