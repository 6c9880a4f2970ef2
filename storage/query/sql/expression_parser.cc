#include "storage/query/sql/expression_parser.h"

#include <fmt/core.h>

#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/regexp/regexp.h"

namespace coppice::query {
namespace {

constexpr size_t kMaxRegexpsPerQuery = 32;

}  // namespace

ExpressionOrError ExpressionParser::Parse(Precedence loosest) {
  const Token first = lexer_.token();
  const bool allows_predicates = loosest <= Precedence::kEquality;

  ExpressionOrError left = ParseOperand();
  while (left.ok()) {
    const InfixOperator* infix = FindInfixOperator(lexer_.token().text);
    if (infix != nullptr && infix->precedence >= loosest) {
      left = ParseInfix(*infix, *left, first);
    } else if (allows_predicates && IsPredicateKeyword(lexer_.token().text)) {
      left = ParsePredicate(*left, first);
    } else {
      break;
    }
  }
  return left;
}

ExpressionOrError ExpressionParser::ParseNested(Precedence loosest) {
  if (nesting_depth_ >= kMaxQueryDepth) return NestedTooDeepError();

  ++nesting_depth_;
  ExpressionOrError nested = Parse(loosest);
  --nesting_depth_;
  return nested;
}

absl::Status ExpressionParser::NestedTooDeepError() const {
  return lexer_.ErrorAt(lexer_.token().text,
                        fmt::format("the query is nested more than {} deep", kMaxQueryDepth));
}

absl::Status ExpressionParser::ParseListItems(Operands& operands) {
  if (lexer_.TryTake(")")) return absl::OkStatus();
  while (true) {
    COPPICE_ASSIGN_OR_RETURN(const Expression* item, ParseNested());
    operands.push_back(item);
    if (lexer_.TryTake(")")) return absl::OkStatus();
    if (!lexer_.TryTake(",")) return lexer_.ExpectedError("\",\" or \")\"");
  }
}

// The operator is the current token.
ExpressionOrError ExpressionParser::ParseInfix(const InfixOperator& infix, const Expression* left,
                                               const Token& first) {
  Operands operands = {left};
  do {
    lexer_.Take();
    COPPICE_ASSIGN_OR_RETURN(const Expression* right, Parse(NextTighter(infix.precedence)));
    operands.push_back(right);
  } while (infix.flattens_chains && lexer_.At(infix.spelling));
  return builder_.Make(infix.op, std::move(operands), first);
}

// NOT comes after IS, but before any other keyword: `a IS NOT b`, and `a NOT LIKE b`.
ExpressionOrError ExpressionParser::ParsePredicate(const Expression* left, const Token& first) {
  const bool has_is = lexer_.TryTake("IS");
  const bool has_not = lexer_.TryTake("NOT");
  ExpressionOrError predicate = has_is ? ParseIs(left, first) : ParseKeywordPredicate(left, first);
  if (!predicate.ok() || !has_not) return predicate;
  return builder_.Make(Op::kNot, {*predicate}, first);
}

ExpressionOrError ExpressionParser::ParseKeywordPredicate(const Expression* left,
                                                          const Token& first) {
  if (lexer_.TryTake("IN")) return ParseIn(left, first);
  if (lexer_.TryTake("BETWEEN")) return ParseBetween(left, first);
  if (lexer_.TryTake("LIKE")) return ParseLike(left, first);
  if (lexer_.TryTake("REGEXP")) return ParseRegexp(left, first);
  return lexer_.ExpectedError("IN, BETWEEN, LIKE or REGEXP");
}

ExpressionOrError ExpressionParser::ParsePredicateOperand() {
  return Parse(NextTighter(Precedence::kEquality));
}

ExpressionOrError ExpressionParser::ParseIs(const Expression* left, const Token& first) {
  if (lexer_.At("TRUE") || lexer_.At("FALSE")) return ParseIsTrueOrFalse(left, first);
  COPPICE_ASSIGN_OR_RETURN(const Expression* right, ParsePredicateOperand());
  return builder_.Make(Op::kIs, {left, right}, first);
}

// `a IS TRUE` holds for every true value, not only for 1. NOT turns any value into 0, 1 or null, so
// it becomes `(NOT a) IS 0`, and `a IS FALSE` becomes `(NOT a) IS 1`.
ExpressionOrError ExpressionParser::ParseIsTrueOrFalse(const Expression* left, const Token& first) {
  COPPICE_ASSIGN_OR_RETURN(const Expression* negated, builder_.Make(Op::kNot, {left}, first));
  const Value wanted = Value::Integer(lexer_.At("TRUE") ? 0 : 1);
  lexer_.Take();
  COPPICE_ASSIGN_OR_RETURN(const Expression* right, builder_.MakeLiteral(wanted, first));
  return builder_.Make(Op::kIs, {negated, right}, first);
}

ExpressionOrError ExpressionParser::ParseIn(const Expression* left, const Token& first) {
  Operands operands = {left};
  COPPICE_RETURN_IF_ERROR(lexer_.Expect("("));
  COPPICE_RETURN_IF_ERROR(ParseListItems(operands));
  return builder_.MakeIn(std::move(operands), first);
}

ExpressionOrError ExpressionParser::ParseBetween(const Expression* left, const Token& first) {
  COPPICE_ASSIGN_OR_RETURN(const Expression* low, ParsePredicateOperand());
  COPPICE_RETURN_IF_ERROR(lexer_.Expect("AND"));
  COPPICE_ASSIGN_OR_RETURN(const Expression* high, ParsePredicateOperand());
  return builder_.Make(Op::kBetween, {left, low, high}, first);
}

ExpressionOrError ExpressionParser::ParseLike(const Expression* left, const Token& first) {
  COPPICE_ASSIGN_OR_RETURN(const Expression* pattern, ParsePredicateOperand());
  if (!lexer_.TryTake("ESCAPE")) return builder_.Make(Op::kLike, {left, pattern}, first);

  COPPICE_ASSIGN_OR_RETURN(const Expression* escape, ParsePredicateOperand());
  return builder_.Make(Op::kLike, {left, pattern, escape}, first);
}

ExpressionOrError ExpressionParser::ParseRegexp(const Expression* left, const Token& first) {
  COPPICE_ASSIGN_OR_RETURN(const Expression* pattern, ParsePredicateOperand());
  COPPICE_RETURN_IF_ERROR(CountRegexp(first));
  COPPICE_RETURN_IF_ERROR(CheckRegexpSyntax(*pattern));
  return builder_.Make(Op::kRegexp, {left, pattern}, first);
}

absl::Status ExpressionParser::CountRegexp(const Token& first) {
  ++regexp_count_;
  if (regexp_count_ <= kMaxRegexpsPerQuery) return absl::OkStatus();
  return lexer_.ErrorAt(first.text,
                        fmt::format("a query has at most {} REGEXPs", kMaxRegexpsPerQuery));
}

// Parsing cannot be stopped, so it checks patterns only until their total length reaches a limit.
// The later ones, like those that are not literals, are checked when they are first used.
absl::Status ExpressionParser::CheckRegexpSyntax(const Expression& pattern) {
  const bool has_checked_enough = regexp_bytes_checked_ >= Regexp::kMaxPatternBytes;
  if (!pattern.literal.is_text() || has_checked_enough) return absl::OkStatus();

  regexp_bytes_checked_ += pattern.literal.text.size();
  const absl::Status syntax = Regexp::CheckSyntax(pattern.literal.text);
  if (syntax.ok()) return absl::OkStatus();
  return lexer_.ErrorAt(pattern.source, std::string(syntax.message()));
}

}  // namespace coppice::query
