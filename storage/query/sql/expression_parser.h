// Expressions, by precedence climbing, with SQLite's precedence.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/statusor.h>

#include <map>
#include <span>
#include <string>
#include <vector>

#include "storage/query/sql/lexer.h"
#include "storage/query/sql/syntax.h"

namespace coppice::query {

class ExpressionParser {
 public:
  using Parsed = absl::StatusOr<const Expression*>;

  ExpressionParser(Lexer& lexer, Query& query, std::span<const Value> parameters)
      : lexer_(lexer), query_(query), parameters_(parameters) {}

  Parsed Parse(int least_precedence = 0);
  Parsed Make(Expression expression, const Token& first);

  size_t parameters_used() const { return parameters_used_; }

  // Outside an aggregate's operand, these names mean a result's column and not a field.
  absl::flat_hash_map<std::string, const Expression*> aliases;

 private:
  Parsed ParseNested(int least_precedence = 0);
  Parsed ParseTest(const Expression* left, const Token& first);
  absl::Status CheckPattern(const Expression& pattern);
  Parsed ParseOperand();
  Parsed ParseLiteral();
  Parsed ParseCall(const Token& name);
  Parsed ParseColumn(const Token& name);
  absl::Status ParseList(std::vector<const Expression*>& operands);
  Parsed MakeLiteral(Value value, const Token& first);
  // False if the parser has read too much of such text already.
  bool TryChargeForReading(std::span<const Expression* const> constants);

  Lexer& lexer_;
  Query& query_;
  const std::span<const Value> parameters_;
  std::map<JsonPath, size_t> field_slots_;
  size_t parameters_used_ = 0;
  size_t literal_bytes_ = 0;
  size_t constant_bytes_read_ = 0;
  size_t pattern_bytes_checked_ = 0;
  size_t regexps_ = 0;
  size_t depth_ = 0;
  bool in_aggregate_ = false;
};

}  // namespace coppice::query
