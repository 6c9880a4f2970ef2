// Works out expressions on one row after another. For one thread at a time.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/status.h>

#include <forward_list>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "storage/query/regexp/regexp.h"
#include "storage/query/sql/syntax.h"
#include "storage/state/json/document.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::query {

class Evaluator {
 public:
  // After a stop request, its answers may be wrong.
  explicit Evaluator(const Query& query, std::stop_token stop = {})
      : query_(query), stop_(std::move(stop)) {}

  // Without an entry, every column is null.
  void SetRow(const Entry* entry, std::span<const Value> aggregates = {});

  // Text is valid until the next SetRow of any evaluator on this thread.
  Value Evaluate(const Expression& expression) {
    // One row can take long too: thousands of operators may each read megabytes.
    if (stop_.stop_requested()) return {};
    if (expression.op == Op::kLiteral) return expression.literal;
    return expression.op == Op::kField ? Field(expression.slot) : Compute(expression);
  }

  // No condition always holds.
  bool Holds(const Expression* condition) {
    return condition == nullptr || Truth(*condition) == true;
  }

  // Appends the expression's sort key, unless `key` has grown too long, which is an error.
  void AppendKey(const Expression& expression, std::string& key);

  // The first error. The expression that had it came out as null.
  const absl::Status& status() const { return status_; }

 private:
  struct CachedField {
    uint64_t row = 0;
    Value value;
  };

  const Value& Field(size_t slot) {
    CachedField& field = fields_[slot];
    if (field.row != row_) field = {row_, document_.Get(query_.fields[slot])};
    return field.value;
  }

  Value Compute(const Expression& expression);
  std::optional<bool> Truth(const Expression& expression);
  Value Column(Op op) const;
  Value Connect(const Expression& expression);
  Value In(const Expression& expression);
  Value Between(const Expression& expression);
  Value Call(const Expression& expression, std::span<const Value> arguments);
  Value Like(std::span<const Value> arguments);
  Value Search(const Expression& expression, std::string_view text, std::string_view pattern);
  std::string_view TextOf(const Value& value);
  Value Keep(std::string text);
  Value Fail(absl::Status error);

  const Query& query_;
  const std::stop_token stop_;
  const Entry* entry_ = nullptr;
  std::span<const Value> aggregates_;
  JsonDocument document_;
  uint64_t row_ = 0;
  std::vector<CachedField> fields_;
  std::forward_list<std::string> texts_;  // That were made for this row.
  size_t text_bytes_ = 0;
  absl::flat_hash_map<const Expression*, Regexp> regexps_;
  absl::Status status_;
};

}  // namespace coppice::query
