#include "storage/query/sql/expression_parser.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/regexp/regexp.h"
#include "storage/query/sql/evaluator.h"

namespace coppice::query {
namespace {

// Bounds the recursion of all that walk an expression. A chain of AND or OR counts once.
constexpr size_t kMaxHeight = 1000;
constexpr size_t kMaxRegexps = 32;
// Parsing cannot be stopped, and a short name can stand for a long constant many times over. Work
// on more text than this is left to the query's own threads.
constexpr size_t kMaxConstantBytesRead = 32 << 20;

enum Precedence { kOfOr, kOfAnd, kOfNot, kOfTest, kOfOrder, kOfSum, kOfProduct, kOfJoin, kOfSign };

struct Infix {
  std::string_view symbol;
  Op op;
  int precedence;
};

constexpr auto kInfixes = std::to_array<Infix>({
    {"OR", Op::kOr, kOfOr},
    {"AND", Op::kAnd, kOfAnd},
    {"=", Op::kEqual, kOfTest},
    {"==", Op::kEqual, kOfTest},
    {"!=", Op::kUnequal, kOfTest},
    {"<>", Op::kUnequal, kOfTest},
    {"<", Op::kLess, kOfOrder},
    {"<=", Op::kAtMost, kOfOrder},
    {">", Op::kGreater, kOfOrder},
    {">=", Op::kAtLeast, kOfOrder},
    {"+", Op::kAdd, kOfSum},
    {"-", Op::kSubtract, kOfSum},
    {"*", Op::kMultiply, kOfProduct},
    {"/", Op::kDivide, kOfProduct},
    {"%", Op::kRemainder, kOfProduct},
    {"||", Op::kConcatenate, kOfJoin},
});

constexpr std::array<std::string_view, 6> kTestWords = {"IS",      "NOT",  "IN",
                                                        "BETWEEN", "LIKE", "REGEXP"};

struct Function {
  std::string_view name;
  Op op;
  size_t least;
  size_t most;
};

constexpr auto kFunctions = std::to_array<Function>({
    {"abs", Op::kAbs, 1, 1},
    {"avg", Op::kAvg, 1, 1},
    {"coalesce", Op::kCoalesce, 2, SIZE_MAX},
    {"count", Op::kCount, 0, 1},
    {"length", Op::kLength, 1, 1},
    {"lower", Op::kLower, 1, 1},
    {"max", Op::kMax, 1, 1},
    {"min", Op::kMin, 1, 1},
    {"round", Op::kRound, 1, 2},
    {"substr", Op::kSubstr, 2, 3},
    {"sum", Op::kSum, 1, 1},
    {"upper", Op::kUpper, 1, 1},
});

constexpr auto kBuiltIns =
    std::to_array<std::pair<std::string_view, Op>>({{"_key", Op::kKey},
                                                    {"_value", Op::kValue},
                                                    {"_revision", Op::kRevision},
                                                    {"_size", Op::kSize}});

}  // namespace

using Parsed = ExpressionParser::Parsed;

Parsed ExpressionParser::Make(Expression expression, const Token& first) {
  expression.source = lexer_.Since(first);
  expression.has_aggregate = expression.is_aggregate();
  expression.reads_row =
      expression.op != Op::kLiteral && (expression.op < Op::kOr || expression.is_aggregate());
  // These can take long, so they wait for the query's own threads.
  expression.reads_row |= expression.op == Op::kLike || expression.op == Op::kRegexp;
  for (const Expression* operand : expression.operands) {
    expression.reads_row |= operand->reads_row;
    expression.has_aggregate |= operand->has_aggregate;
    expression.height = std::max(expression.height, operand->height + 1);
  }
  if (expression.height > kMaxHeight) {
    return lexer_.Error(
        first.text, fmt::format("the expression has more than {} operators in a row", kMaxHeight));
  }
  if (!expression.reads_row) expression.reads_row = !TryChargeForReading(expression.operands);
  // A constant is worked out once, and the planner sees its value.
  if (!expression.reads_row && expression.op != Op::kLiteral) {
    Evaluator evaluator(query_);
    Value value = evaluator.Evaluate(expression);
    if (!evaluator.status().ok())
      return lexer_.Error(first.text, std::string(evaluator.status().message()));
    return MakeLiteral(value, first);
  }
  return &query_.expressions.emplace_back(std::move(expression));
}

bool ExpressionParser::TryChargeForReading(std::span<const Expression* const> constants) {
  size_t bytes = constant_bytes_read_;
  for (const Expression* constant : constants) bytes += constant->literal.text.size();
  if (bytes > kMaxConstantBytesRead) return false;
  constant_bytes_read_ = bytes;
  return true;
}

Parsed ExpressionParser::MakeLiteral(Value value, const Token& first) {
  if (value.is_text()) {
    literal_bytes_ += value.text.size();
    if (literal_bytes_ > kMaxBytesWrittenAtOnce)
      return lexer_.Error(first.text, "the query's constants are too long");
    value.text = query_.strings.emplace_back(value.text);
  }
  return Make({.literal = value}, first);
}

Parsed ExpressionParser::ParseNested(int least_precedence) {
  if (++depth_ > kMaxQueryDepth) {
    return lexer_.Error(lexer_.token().text,
                        fmt::format("the query is nested more than {} deep", kMaxQueryDepth));
  }
  Parsed nested = Parse(least_precedence);
  --depth_;
  return nested;
}

Parsed ExpressionParser::Parse(int least_precedence) {
  const Token first = lexer_.token();
  Parsed left = ParseOperand();
  while (left.ok()) {
    const auto at = [this](std::string_view word) { return lexer_.At(word); };
    const auto infix = std::ranges::find_if(kInfixes, at, &Infix::symbol);
    if (least_precedence <= kOfTest && std::ranges::any_of(kTestWords, at)) {
      left = ParseTest(*left, first);
    } else if (infix == kInfixes.end() || infix->precedence < least_precedence) {
      break;
    } else {
      Expression binary{infix->op, {*left}};
      do {
        lexer_.Next();
        COPPICE_ASSIGN_OR_RETURN(binary.operands.emplace_back(), Parse(infix->precedence + 1));
      } while (infix->precedence <= kOfAnd && at(infix->symbol));
      left = Make(std::move(binary), first);
    }
  }
  return left;
}

Parsed ExpressionParser::ParseTest(const Expression* left, const Token& first) {
  Expression test{Op::kIs, {left}};
  const auto add_operand = [&](int least_precedence = kOfOrder) {
    COPPICE_ASSIGN_OR_RETURN(test.operands.emplace_back(), Parse(least_precedence));
    return absl::OkStatus();
  };
  const bool is = lexer_.Take("IS");
  const bool negated = lexer_.Take("NOT");
  if (is && (lexer_.At("TRUE") || lexer_.At("FALSE"))) {
    // About truth, and not about being 1.
    COPPICE_ASSIGN_OR_RETURN(test.operands[0], Make({Op::kNot, {left}}, first));
    const bool truth = lexer_.At("TRUE");
    lexer_.Next();
    COPPICE_ASSIGN_OR_RETURN(test.operands.emplace_back(),
                             MakeLiteral(Value::Integer(!truth), first));
  } else if (is) {
    COPPICE_RETURN_IF_ERROR(add_operand());
  } else if (lexer_.Take("IN")) {
    test.op = Op::kIn;
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("("));
    COPPICE_RETURN_IF_ERROR(ParseList(test.operands));
    const auto list = std::span(test.operands).subspan(1);
    test.sorted = std::ranges::none_of(list, &Expression::reads_row) && TryChargeForReading(list);
    if (test.sorted) {
      // NOLINTNEXTLINE(bugprone-nondeterministic-pointer-iteration-order): it sorts by value.
      std::sort(list.begin(), list.end(),
                [](const auto* a, const auto* b) { return Compare(a->literal, b->literal) < 0; });
    }
  } else if (lexer_.Take("BETWEEN")) {
    test.op = Op::kBetween;
    COPPICE_RETURN_IF_ERROR(add_operand());
    COPPICE_RETURN_IF_ERROR(lexer_.Expect("AND"));
    COPPICE_RETURN_IF_ERROR(add_operand());
  } else if (lexer_.Take("LIKE")) {
    test.op = Op::kLike;
    COPPICE_RETURN_IF_ERROR(add_operand());
    if (lexer_.Take("ESCAPE")) COPPICE_RETURN_IF_ERROR(add_operand());
  } else if (lexer_.Take("REGEXP")) {
    test.op = Op::kRegexp;
    COPPICE_RETURN_IF_ERROR(add_operand());
    if (++regexps_ > kMaxRegexps)
      return lexer_.Error(first.text, fmt::format("a query has at most {} REGEXPs", kMaxRegexps));
    COPPICE_RETURN_IF_ERROR(CheckPattern(test[1]));
  } else {
    return lexer_.Expected("IN, BETWEEN, LIKE or REGEXP");
  }
  COPPICE_ASSIGN_OR_RETURN(const Expression* made, Make(std::move(test), first));
  return negated ? Make({Op::kNot, {made}}, first) : made;
}

// Parsing cannot be stopped, so of many long patterns, the later are checked when they are used.
absl::Status ExpressionParser::CheckPattern(const Expression& pattern) {
  if (!pattern.literal.is_text() || pattern_bytes_checked_ >= Regexp::kMaxPatternBytes) {
    return absl::OkStatus();
  }
  pattern_bytes_checked_ += pattern.literal.text.size();
  const absl::Status valid = Regexp::CheckSyntax(pattern.literal.text);
  return valid.ok() ? valid : lexer_.Error(pattern.source, std::string(valid.message()));
}

// After "(", and with the ")".
absl::Status ExpressionParser::ParseList(std::vector<const Expression*>& operands) {
  if (lexer_.Take(")")) return absl::OkStatus();
  do {
    COPPICE_ASSIGN_OR_RETURN(operands.emplace_back(), ParseNested());
  } while (lexer_.Take(","));
  return lexer_.Take(")") ? absl::OkStatus() : lexer_.Expected("\",\" or \")\"");
}

Parsed ExpressionParser::ParseOperand() {
  const Token first = lexer_.token();
  if (lexer_.Take("NOT")) {
    COPPICE_ASSIGN_OR_RETURN(const Expression* operand, ParseNested(kOfNot));
    return Make({Op::kNot, {operand}}, first);
  }
  if (lexer_.Take("+")) return ParseNested(kOfSign);
  if (lexer_.Take("-")) {
    if (lexer_.Take("9223372036854775808")) return MakeLiteral(Value::Integer(INT64_MIN), first);
    COPPICE_ASSIGN_OR_RETURN(const Expression* zero, MakeLiteral(Value::Integer(0), first));
    COPPICE_ASSIGN_OR_RETURN(const Expression* operand, ParseNested(kOfSign));
    return Make({Op::kSubtract, {zero, operand}}, first);
  }
  if (lexer_.Take("(")) {
    COPPICE_ASSIGN_OR_RETURN(const Expression* inner, ParseNested());
    COPPICE_RETURN_IF_ERROR(lexer_.Expect(")"));
    return inner;
  }
  if (!lexer_.AtName()) return ParseLiteral();
  lexer_.Next();
  return first.kind == Token::Kind::kWord && lexer_.Take("(") ? ParseCall(first)
                                                              : ParseColumn(first);
}

Parsed ExpressionParser::ParseLiteral() {
  const Token first = lexer_.token();
  if (lexer_.Take("NULL")) return MakeLiteral({}, first);
  if (lexer_.Take("TRUE")) return MakeLiteral(Value::Integer(1), first);
  if (lexer_.Take("FALSE")) return MakeLiteral(Value::Integer(0), first);
  if (lexer_.Take("?")) {
    if (parameters_used_ < parameters_.size())
      return MakeLiteral(parameters_[parameters_used_++], first);
    return lexer_.Error(first.text,
                        fmt::format("no value was given for parameter {}", parameters_used_ + 1));
  }
  if (first.kind == Token::Kind::kString)
    return MakeLiteral(Value::Text(lexer_.Next().Content()), first);
  if (first.kind != Token::Kind::kNumber) return lexer_.Expected("a field, a value or \"(\"");
  bool whole = false;
  const Value number = ParseNumberPrefix(lexer_.Next().text, &whole);
  if (whole) return MakeLiteral(number, first);
  return lexer_.Error(
      first.text, "this is not a number; text goes in single quotes, and a field in double ones");
}

Parsed ExpressionParser::ParseCall(const Token& name) {
  const auto function =
      std::ranges::find(kFunctions, absl::AsciiStrToLower(name.Content()), &Function::name);
  if (function == kFunctions.end()) {
    std::string known;
    for (const Function& other : kFunctions)
      known += fmt::format("{}{}", known.empty() ? "" : ", ", other.name);
    return lexer_.Error(name.text, "there is no such function; expected one of " + known);
  }
  Expression call{function->op};
  const bool aggregate = call.is_aggregate();
  if (aggregate && in_aggregate_)
    return lexer_.Error(name.text, "an aggregate cannot be inside another");
  in_aggregate_ |= aggregate;
  call.distinct = aggregate && lexer_.Take("DISTINCT");
  const bool star = call.op == Op::kCount && !call.distinct && lexer_.Take("*");
  COPPICE_RETURN_IF_ERROR(star ? lexer_.Expect(")") : ParseList(call.operands));
  if (call.operands.size() < std::max<size_t>(function->least, call.distinct) ||
      call.operands.size() > function->most) {
    return lexer_.Error(name.text, fmt::format("{} does not take {} arguments", function->name,
                                               call.operands.size()));
  }
  if (!aggregate) return Make(std::move(call), name);
  in_aggregate_ = false;
  call.slot = query_.aggregates.size();
  COPPICE_ASSIGN_OR_RETURN(const Expression* made, Make(std::move(call), name));
  return query_.aggregates.emplace_back(made);
}

Parsed ExpressionParser::ParseColumn(const Token& name) {
  const auto built_in = std::ranges::find(kBuiltIns, absl::AsciiStrToLower(std::string(name.text)),
                                          &std::pair<std::string_view, Op>::first);
  const bool is_value = built_in != kBuiltIns.end() && built_in->second == Op::kValue;
  const bool has_steps = lexer_.At(".") || lexer_.At("[");
  if (!has_steps) {
    const auto alias = aliases.find(name.Content());
    if (alias != aliases.end() && !in_aggregate_) return alias->second;
    if (built_in != kBuiltIns.end()) return Make({built_in->second}, name);
  }
  JsonPath path;
  if (!is_value) path.emplace_back(name.Content());
  COPPICE_RETURN_IF_ERROR(lexer_.TakeSteps(path));
  const auto [slot, is_new] = field_slots_.try_emplace(path, query_.fields.size());
  if (is_new) query_.fields.push_back(std::move(path));
  return Make({.op = Op::kField, .slot = slot->second}, name);
}

}  // namespace coppice::query
