// Evaluates a query's expressions on one row after another. For one thread at a time.
//
// An error does not interrupt an evaluation. The expression that had it comes out as null, and the
// caller finds the error in status().
//
// evaluator.cc walks the expression, and has the constructs that deal with null themselves. That
// walk recurses as deep as the expression is high, so its frames must stay small. The functions
// that only need their arguments' values are in evaluator_functions.cc.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/status.h>

#include <forward_list>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <utility>
#include <vector>

#include "storage/query/regexp/regexp.h"
#include "storage/query/sql/source_row.h"
#include "storage/query/sql/syntax.h"
#include "storage/state/json/field_reader.h"

namespace coppice::query {

class Evaluator {
 public:
  // It is an error to make more text than this for one row.
  static constexpr size_t kMaxKeptTextMebibytes = 64;
  static constexpr size_t kMaxKeptTextBytes = kMaxKeptTextMebibytes << 20;

  // Returns nothing for null, which is neither true nor false.
  static std::optional<bool> TruthOf(const Value& value) {
    if (value.is_null()) return std::nullopt;
    if (value.is_integer()) return value.integer != 0;
    return ToReal(value) != 0;
  }

  // After a stop request its answers may be wrong, so the caller must check for one before it
  // relies on them.
  explicit Evaluator(const Query& query, std::stop_token stop = {})
      : query_(query), stop_(std::move(stop)) {}

  // Moves to another row. For the row of a group, `aggregates` has the result of each of
  // Query::aggregates, which are not copied.
  void SetRow(const SourceRow& row, std::span<const Value> aggregates = {}) {
    row_ = row;
    aggregates_ = aggregates;
    has_read_fields_ = false;
    ForgetTexts();
  }
  const SourceRow& row() const { return row_; }

  // Text in the result is valid until the next SetRow.
  Value Evaluate(const Expression& expression) {
    // Even one row can take long: thousands of operators may each read megabytes.
    if (stop_.stop_requested()) return {};
    if (expression.op == Op::kLiteral) return expression.literal;
    if (expression.op == Op::kField) return ReadField(expression.slot);
    return Dispatch(expression);
  }

  // Whether the row passes a WHERE or a HAVING. Pass null for a clause that the query lacks.
  bool Passes(const Expression* condition) {
    return condition == nullptr || EvaluateTruth(*condition).value_or(false);
  }

  // Appends the sort key of the expression's value. It is an error if `key` is too long already.
  void AppendSortKeyOf(const Expression& expression, std::string& key);

  // Calls `evaluate()`, and returns the first error that it meets, which status() will not have.
  // It starts with the whole allowance of text, so earlier results are no longer valid.
  template <class Function>
  absl::Status EvaluateApart(const Function& evaluate) {
    ForgetTexts();
    absl::Status earlier = std::exchange(status_, absl::OkStatus());
    evaluate();
    return std::exchange(status_, std::move(earlier));
  }

  // The first error on any row so far.
  const absl::Status& status() const { return status_; }
  // How much text it has made for the current row.
  size_t kept_text_bytes() const { return kept_text_bytes_; }

 private:
  using Arguments = std::span<const Value>;

  static Value Boolean(bool truth) { return Value::Integer(truth ? 1 : 0); }
  static Value CompareBy(Op comparison, const Value& left, const Value& right);

  Value ReadField(size_t slot) {
    if (row_.fields != nullptr) return row_.fields->Field(slot, row_.index_in_fields);
    if (!has_read_fields_) ReadFieldsFromValue();
    return fields_[slot];
  }
  void ReadFieldsFromValue();
  Value ReadBuiltInColumn(Op column) const;

  // Evaluates any expression but a literal or a field.
  Value Dispatch(const Expression& expression);
  std::optional<bool> EvaluateTruth(const Expression& expression) {
    return TruthOf(Evaluate(expression));
  }

  Value EvaluateAndOr(const Expression& expression);
  Value EvaluateNot(const Expression& expression);
  Value EvaluateComparison(const Expression& expression);
  Value EvaluateIs(const Expression& expression);
  Value EvaluateIn(const Expression& expression);
  Value EvaluateBetween(const Expression& expression);
  Value EvaluateCoalesce(const Expression& expression);
  // A strict function or operator is one whose result is null if any of its arguments is.
  Value EvaluateStrict(const Expression& expression);

  // The strict functions and operators. No argument is null.
  Value ApplyStrict(const Expression& expression, Arguments arguments);
  Value ApplyLike(Arguments arguments);
  Value ApplyRegexp(const Expression& expression, std::string_view text, std::string_view pattern);
  Value ApplyConcatenate(const Value& left, const Value& right);
  Value ApplyLower(const Value& text);
  Value ApplyUpper(const Value& text);
  Value ApplyLength(const Value& text);
  Value ApplySubstr(Arguments arguments);
  Value ApplyAbs(const Value& number);
  static Value ApplyRound(Arguments arguments);

  // Returns text as it is, and a number in its written form.
  std::string_view TextOf(const Value& value);
  // Returns the text as a value that is valid for the rest of the row.
  Value KeepText(std::string text);
  void ForgetTexts() {
    kept_texts_.clear();
    kept_text_bytes_ = 0;
  }
  // Records the error if it is the first, and returns null.
  Value Fail(absl::Status error);

  const Query& query_;
  const std::stop_token stop_;

  // The current row.
  SourceRow row_;
  std::span<const Value> aggregates_;
  bool has_read_fields_ = false;
  std::vector<Value> fields_;  // One for each of Query::fields.
  std::forward_list<std::string> kept_texts_;
  size_t kept_text_bytes_ = 0;

  std::optional<FieldReader> field_reader_;  // Made for the first value that has to be read.
  // For each REGEXP in the query, the pattern that it used last.
  absl::flat_hash_map<const Expression*, Regexp> regexps_;
  absl::Status status_;
};

}  // namespace coppice::query
