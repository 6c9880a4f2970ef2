#include "storage/query/columns/vector_evaluator.h"

#include <algorithm>

#include "storage/base/limits.h"

namespace coppice::query {
namespace {

// What the evaluation of one chunk may spend. Besides the memory of its results, each expression is
// charged the longest sort key that it could give and the most text that it made for a row. So in a
// chunk that stays within this, no row can be over Evaluator's limits on those two.
constexpr size_t kChunkAllowanceBytes = 3 << 20;
static_assert(kChunkAllowanceBytes <= kMaxRowBytes);
static_assert(kChunkAllowanceBytes <= Evaluator::kMaxKeptTextBytes);

// Every operator costs at least this, which bounds their number.
constexpr size_t kBytesPerOperator = 1 << 10;
// A sort key has two bytes for each zero in a text.
constexpr size_t kMostSortKeyBytesPerByte = 2;
// A loop over a column does not look for a stop request, so its texts must be short.
constexpr size_t kLongestTextInVectorBytes = 16 << 10;

// A column has few texts if each occurs this often, on average.
constexpr size_t kRowsPerRepeatedText = 4;

bool IsArithmetic(Op op) {
  return op == Op::kAdd || op == Op::kSubtract || op == Op::kMultiply || op == Op::kDivide ||
         op == Op::kRemainder;
}

}  // namespace

void VectorEvaluator::SetChunk(const Chunk& chunk) {
  chunk_ = &chunk;
  results_.clear();
  nulls_.reset();
  bytes_spent_ = 0;
  has_given_up_ = false;
}

RowMask VectorEvaluator::Filter(const Expression* condition, const RowMask& rows) {
  return condition == nullptr ? rows : Test(*condition, rows).is_true;
}

const Column& VectorEvaluator::Evaluate(const Expression& expression, const RowMask& rows) {
  if (TrySpend(kBytesPerOperator)) {
    const bool is_field = expression.op == Op::kField;
    if (!is_field) {
      results_.push_front(Compute(expression, rows));
      TrySpend(results_.front().footprint_bytes());
    }

    const Column& column = is_field ? *chunk_->columns[expression.slot] : results_.front();
    if (column.longest_text_bytes() > kLongestTextInVectorBytes) has_given_up_ = true;
    if (TrySpend(kMostSortKeyBytesPerByte * column.longest_text_bytes())) return column;
  }

  if (!nulls_) nulls_ = Column::Repeating(Value(), chunk_->size());
  return *nulls_;
}

Truths VectorEvaluator::Test(const Expression& condition, const RowMask& rows) {
  if (rows.empty() || !TrySpend(kBytesPerOperator)) return {.is_true = rows, .is_false = rows};

  const Op op = condition.op;
  if (ReadsFewTexts(condition)) return TruthsOfColumn(Evaluate(condition, rows), rows);
  if (op == Op::kAnd || op == Op::kOr) return TestAndOr(condition, rows);
  if (op == Op::kBetween) return TestBetween(condition, rows);
  if (op == Op::kNot) {
    Truths operand = Test(condition.operand(0), rows);
    return {.is_true = std::move(operand.is_false), .is_false = std::move(operand.is_true)};
  }
  if (op == Op::kIs || IsComparison(op)) {
    const Column& left = Evaluate(condition.operand(0), rows);
    const Column& right = Evaluate(condition.operand(1), rows);
    return CompareColumnsBy(op, left, right, rows);
  }
  return TruthsOfColumn(Evaluate(condition, rows), rows);
}

// Each operand is tested only on the rows that those before it have not decided.
Truths VectorEvaluator::TestAndOr(const Expression& condition, const RowMask& rows) {
  const bool is_or = condition.op == Op::kOr;
  RowMask undecided = rows;
  RowMask undecided_without_null = rows;
  for (const Expression* operand : condition.operands) {
    const Truths truths = Test(*operand, undecided);
    undecided = std::move(undecided) - (is_or ? truths.is_true : truths.is_false);
    undecided_without_null =
        std::move(undecided_without_null) & (is_or ? truths.is_false : truths.is_true);
  }

  const RowMask decided = rows - undecided;
  if (is_or) return {.is_true = decided, .is_false = undecided_without_null};
  return {.is_true = undecided_without_null, .is_false = decided};
}

Truths VectorEvaluator::TestBetween(const Expression& condition, const RowMask& rows) {
  const Column& value = Evaluate(condition.operand(0), rows);
  const Truths low =
      CompareColumnsBy(Op::kAtLeast, value, Evaluate(condition.operand(1), rows), rows);
  const RowMask undecided = rows - low.is_false;
  const Truths high =
      CompareColumnsBy(Op::kAtMost, value, Evaluate(condition.operand(2), undecided), undecided);
  return {.is_true = low.is_true & high.is_true, .is_false = low.is_false | high.is_false};
}

Column VectorEvaluator::Compute(const Expression& expression, const RowMask& rows) {
  if (expression.is_literal()) return Column::Repeating(expression.literal, chunk_->size());
  if (!IsArithmetic(expression.op) || ReadsFewTexts(expression)) {
    return ComputeByRow(expression, rows);
  }

  const Column& left = Evaluate(expression.operand(0), rows);
  const Column& right = Evaluate(expression.operand(1), rows);
  return CalculateColumns(expression.op, left, right, rows);
}

Column VectorEvaluator::ComputeByRow(const Expression& expression, const RowMask& rows) {
  if (!row_evaluator_) row_evaluator_.emplace(query_, stop_);
  Evaluator& evaluator = *row_evaluator_;

  std::optional<FirstRowsOfTexts> first_rows;
  if (const Column* input = SoleInputOf(expression)) first_rows.emplace(*input);

  ColumnBuilder results(chunk_->size());
  size_t most_text_bytes_made = 0;
  rows.ForEach([&](size_t row) {
    const size_t first_row = first_rows ? first_rows->Meet(row) : row;
    if (first_row != row) {
      results.Repeat(row, first_row);
    } else if (!has_given_up_) {
      evaluator.SetRow(chunk_->Row(row));
      results.Set(row, evaluator.Evaluate(expression));
      most_text_bytes_made = std::max(most_text_bytes_made, evaluator.kept_text_bytes());
      if (results.text_bytes() > kChunkAllowanceBytes) has_given_up_ = true;
    }
  });

  TrySpend(most_text_bytes_made);
  if (!evaluator.status().ok()) {
    has_given_up_ = true;
    row_evaluator_.reset();
  }
  return std::move(results).Finish();
}

// Parents may share an operand, so without `known_inputs_` this could take exponential time.
VectorEvaluator::Inputs VectorEvaluator::InputsOf(const Expression& expression) {
  if (expression.op == Op::kField) return {.field = expression.slot};
  if (expression.operands.empty()) return {.has_others = !expression.is_literal()};
  if (const auto known = known_inputs_.find(&expression); known != known_inputs_.end()) {
    return known->second;
  }

  Inputs all;
  for (const Expression* operand : expression.operands) {
    const Inputs inputs = InputsOf(*operand);
    if (!all.field) all.field = inputs.field;
    if (inputs.has_others || (inputs.field && inputs.field != all.field)) all.has_others = true;
  }
  known_inputs_.emplace(&expression, all);
  return all;
}

const Column* VectorEvaluator::SoleInputOf(const Expression& expression) {
  const Inputs inputs = InputsOf(expression);
  if (!inputs.field || inputs.has_others) return nullptr;
  return chunk_->columns[*inputs.field].get();
}

bool VectorEvaluator::ReadsFewTexts(const Expression& expression) {
  const Column* input = SoleInputOf(expression);
  if (input == nullptr || input->has_integers() || input->has_reals()) return false;
  return input->texts().size() * kRowsPerRepeatedText <= chunk_->size();
}

bool VectorEvaluator::TrySpend(size_t bytes) {
  bytes_spent_ += bytes;
  if (bytes_spent_ > kChunkAllowanceBytes || stop_.stop_requested()) has_given_up_ = true;
  return !has_given_up_;
}

}  // namespace coppice::query
