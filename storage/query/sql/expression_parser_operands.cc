// The part of ExpressionParser that parses operands: prefix operators, parentheses, literals,
// columns and calls.
#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/query/sql/expression_parser.h"
#include "storage/query/sql/field_path.h"

namespace coppice::query {
namespace {

// Without its sign, the least integer is too large for an integer and would be read as a real.
constexpr std::string_view kDigitsOfLeastInteger = "9223372036854775808";

bool TakesArgumentCount(const SqlFunction& function, size_t count) {
  return count >= function.min_arguments && count <= function.max_arguments;
}

}  // namespace

ExpressionOrError ExpressionParser::ParseOperand() {
  const Token first = lexer_.token();
  if (lexer_.TryTake("NOT")) return ParseNot(first);
  if (lexer_.TryTake("+")) return ParseNested(Precedence::kSign);
  if (lexer_.TryTake("-")) return ParseNegation(first);
  if (lexer_.TryTake("(")) return ParseParenthesized();
  if (!lexer_.AtName()) return ParseLiteral();

  lexer_.Take();
  const bool is_call = first.kind == Token::Kind::kWord && lexer_.At("(");
  if (!is_call) return ParseColumn(first);
  lexer_.Take();
  return ParseCall(first);
}

ExpressionOrError ExpressionParser::ParseNot(const Token& keyword) {
  COPPICE_ASSIGN_OR_RETURN(const Expression* operand, ParseNested(Precedence::kNot));
  return builder_.Make(Op::kNot, {operand}, keyword);
}

// `-a` becomes `0 - a`.
ExpressionOrError ExpressionParser::ParseNegation(const Token& minus) {
  if (lexer_.TryTake(kDigitsOfLeastInteger)) {
    return builder_.MakeLiteral(Value::Integer(INT64_MIN), minus);
  }
  COPPICE_ASSIGN_OR_RETURN(const Expression* zero, builder_.MakeLiteral(Value::Integer(0), minus));
  COPPICE_ASSIGN_OR_RETURN(const Expression* operand, ParseNested(Precedence::kSign));
  return builder_.Make(Op::kSubtract, {zero, operand}, minus);
}

// The "(" has been taken.
ExpressionOrError ExpressionParser::ParseParenthesized() {
  COPPICE_ASSIGN_OR_RETURN(const Expression* inner, ParseNested());
  COPPICE_RETURN_IF_ERROR(lexer_.Expect(")"));
  return inner;
}

ExpressionOrError ExpressionParser::ParseLiteral() {
  const Token token = lexer_.token();
  if (lexer_.TryTake("NULL")) return builder_.MakeLiteral(Value(), token);
  if (lexer_.TryTake("TRUE")) return builder_.MakeLiteral(Value::Integer(1), token);
  if (lexer_.TryTake("FALSE")) return builder_.MakeLiteral(Value::Integer(0), token);
  if (lexer_.TryTake("?")) return ParseParameter(token);
  if (lexer_.At(Token::Kind::kNumber)) return ParseNumber(lexer_.Take());
  if (lexer_.At(Token::Kind::kString)) {
    const std::string text = lexer_.Take().Unquoted();
    return builder_.MakeLiteral(Value::Text(text), token);
  }
  return lexer_.ExpectedError("a field, a value or \"(\"");
}

ExpressionOrError ExpressionParser::ParseParameter(const Token& question_mark) {
  if (parameters_used_ >= parameters_.size()) {
    return lexer_.ErrorAt(question_mark.text,
                          fmt::format("no value was given for parameter {}", parameters_used_ + 1));
  }
  const Value& value = parameters_[parameters_used_];
  ++parameters_used_;
  return builder_.MakeLiteral(value, question_mark);
}

ExpressionOrError ExpressionParser::ParseNumber(const Token& number) {
  bool is_all_number = false;
  const Value value = ParseNumberPrefix(number.text, &is_all_number);
  if (is_all_number) return builder_.MakeLiteral(value, number);
  return lexer_.ErrorAt(
      number.text, "this is not a number; text goes in single quotes, and a field in double ones");
}

// A name that stands alone is an alias, or else a built-in column, or else a field. A name with
// steps after it always begins the path of a field.
ExpressionOrError ExpressionParser::ParseColumn(const Token& name) {
  const BuiltInColumn* built_in = FindBuiltInColumn(name.text);
  const bool has_steps = lexer_.At(".") || lexer_.At("[");
  if (!has_steps) {
    const auto alias = aliases_.find(name.Unquoted());
    if (alias != aliases_.end() && !in_aggregate_) return alias->second;
    if (built_in != nullptr) return builder_.Make(built_in->op, {}, name);
  }

  // `_value` is the top of the document, so `_value.a` is the same field as `a`.
  const bool begins_with_value = built_in != nullptr && built_in->op == Op::kValue;
  JsonPath path;
  if (!begins_with_value) path.emplace_back(name.Unquoted());
  COPPICE_RETURN_IF_ERROR(ParsePathSteps(lexer_, path));
  return builder_.MakeField(std::move(path), name);
}

ExpressionOrError ExpressionParser::ParseCall(const Token& name) {
  const SqlFunction* function = FindSqlFunction(name.text);
  if (function == nullptr) return UnknownFunctionError(name);
  if (IsAggregate(function->op)) return ParseAggregateCall(*function, name);

  Operands arguments;
  COPPICE_RETURN_IF_ERROR(ParseListItems(arguments));
  if (!TakesArgumentCount(*function, arguments.size())) {
    return ArgumentCountError(*function, arguments.size(), name);
  }
  return builder_.Make(function->op, std::move(arguments), name);
}

ExpressionOrError ExpressionParser::ParseAggregateCall(const SqlFunction& function,
                                                       const Token& name) {
  if (in_aggregate_) return lexer_.ErrorAt(name.text, "an aggregate cannot be inside another");

  const bool distinct = lexer_.TryTake("DISTINCT");
  const bool counts_rows = function.op == Op::kCount && !distinct && lexer_.At("*");
  Operands arguments;
  if (counts_rows) {
    lexer_.Take();
    COPPICE_RETURN_IF_ERROR(lexer_.Expect(")"));
  } else {
    in_aggregate_ = true;
    COPPICE_RETURN_IF_ERROR(ParseListItems(arguments));
    in_aggregate_ = false;
  }

  const bool is_distinct_of_nothing = distinct && arguments.empty();
  if (is_distinct_of_nothing || !TakesArgumentCount(function, arguments.size())) {
    return ArgumentCountError(function, arguments.size(), name);
  }

  using Duplicates = ExpressionBuilder::Duplicates;
  const Duplicates duplicates = distinct ? Duplicates::kIgnore : Duplicates::kInclude;
  return builder_.MakeAggregate(function.op, duplicates, std::move(arguments), name);
}

absl::Status ExpressionParser::UnknownFunctionError(const Token& name) const {
  std::string known_names;
  for (const SqlFunction& function : kSqlFunctions) {
    if (!known_names.empty()) known_names += ", ";
    known_names += function.name;
  }
  return lexer_.ErrorAt(name.text, "there is no such function; expected one of " + known_names);
}

absl::Status ExpressionParser::ArgumentCountError(const SqlFunction& function, size_t count,
                                                  const Token& name) const {
  return lexer_.ErrorAt(name.text,
                        fmt::format("{} does not take {} arguments", function.name, count));
}

}  // namespace coppice::query
