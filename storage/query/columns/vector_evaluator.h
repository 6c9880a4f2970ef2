// Evaluates expressions for many rows of a chunk at once. For one thread at a time.
//
// It is only a faster way to what Evaluator defines. An operator that has no vector form here needs
// none: Evaluator is run on each row, or on each different text if the expression reads just one
// field. And it never reports an error. At any error, or if a chunk needs much memory, it *gives
// up*, and the caller must go through that chunk with an Evaluator. So it does no harm to evaluate
// an operand that Evaluator would have skipped.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <forward_list>
#include <optional>
#include <stop_token>
#include <utility>

#include "storage/query/columns/chunk.h"
#include "storage/query/columns/vector_operators.h"
#include "storage/query/sql/evaluator.h"

namespace coppice::query {

class VectorEvaluator {
 public:
  VectorEvaluator(const Query& query, std::stop_token stop)
      : query_(query), stop_(std::move(stop)) {}

  // Moves to another chunk, whose first columns must be those of Query::fields.
  void SetChunk(const Chunk& chunk);

  // Returns those of `rows` that pass a WHERE. Pass null for a query that has none.
  RowMask Filter(const Expression* condition, const RowMask& rows);

  // The result is right for `rows`, and is valid until the next SetChunk. The expression must have
  // no aggregate.
  const Column& Evaluate(const Expression& expression, const RowMask& rows);

  // If so, no result since SetChunk means anything. A stop request makes it give up too.
  bool has_given_up() const { return has_given_up_; }

 private:
  // What the value of an expression depends on.
  struct Inputs {
    std::optional<size_t> field;  // The slot of a field.
    bool has_others = false;      // Whether it also reads another field, or a built-in column.
  };

  Truths Test(const Expression& condition, const RowMask& rows);
  Truths TestAndOr(const Expression& condition, const RowMask& rows);
  Truths TestBetween(const Expression& condition, const RowMask& rows);

  Column Compute(const Expression& expression, const RowMask& rows);
  Column ComputeByRow(const Expression& expression, const RowMask& rows);

  Inputs InputsOf(const Expression& expression);
  // If the expression reads nothing but one field, returns that field's column.
  const Column* SoleInputOf(const Expression& expression);
  // Whether its sole input has so few different values that it is best evaluated once for each.
  bool ReadsFewTexts(const Expression& expression);

  // Takes from the chunk's allowance, or gives up. Returns whether it may go on.
  bool TrySpend(size_t bytes);

  const Query& query_;
  const std::stop_token stop_;
  std::optional<Evaluator> row_evaluator_;  // Made when it is needed, and again after an error.
  absl::flat_hash_map<const Expression*, Inputs> known_inputs_;

  // The current chunk.
  const Chunk* chunk_ = nullptr;
  std::forward_list<Column> results_;
  std::optional<Column> nulls_;  // The result of everything after it has given up.
  size_t bytes_spent_ = 0;
  bool has_given_up_ = false;
};

}  // namespace coppice::query
