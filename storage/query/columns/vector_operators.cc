#include "storage/query/columns/vector_operators.h"

#include <utility>
#include <vector>

#include "storage/query/sql/arithmetic.h"
#include "storage/query/sql/evaluator.h"

namespace coppice::query {
namespace {

// Up to this magnitude, a double holds every integer exactly.
constexpr int64_t kLargestExactInteger = int64_t{1} << 53;

RowMask NullRowsOf(const Column& column) {
  return kernels::RowsOfType(column.types(), Value::Type::kNull);
}

bool HasOnlyIntegers(const Column& column) { return !column.has_reals() && !column.has_texts(); }
bool HasOnlyReals(const Column& column) { return !column.has_integers() && !column.has_texts(); }

bool IsExactAsReals(const Column& column) {
  return !column.has_texts() && column.least_integer() >= -kLargestExactInteger &&
         column.greatest_integer() <= kLargestExactInteger;
}

// The numbers of a column without texts, as reals. The column must outlive this.
class RealWords {
 public:
  explicit RealWords(const Column& column) : column_(column) {
    if (!column.has_integers()) return;
    const RowMask integers = kernels::RowsOfType(column.types(), Value::Type::kInteger);
    converted_ = kernels::ConvertToReals(column.words(), integers);
  }

  kernels::Words words() const { return column_.has_integers() ? converted_ : column_.words(); }

 private:
  const Column& column_;
  std::vector<int64_t> converted_;
};

// The result is right for `rows`, none of which may have a null. It may have any other rows too.
kernels::Order CompareValuesOf(const Column& left, const Column& right, const RowMask& rows) {
  if (HasOnlyIntegers(left) && HasOnlyIntegers(right)) {
    return kernels::OrderIntegers(left.words(), right.words());
  }
  if (IsExactAsReals(left) && IsExactAsReals(right)) {
    return kernels::OrderReals(RealWords(left).words(), RealWords(right).words());
  }

  const size_t size = left.words().size();
  kernels::Order order{.less = RowMask::NoneOf(size), .greater = RowMask::NoneOf(size)};
  rows.ForEach([&](size_t row) {
    const int sign = Compare(left[row], right[row]);
    order.less.AddIf(sign < 0, row);
    order.greater.AddIf(sign > 0, row);
  });
  return order;
}

RowMask RowsThatSatisfy(Op comparison, const kernels::Order& order, const RowMask& rows) {
  switch (comparison) {
    case Op::kUnequal:
      return order.less | order.greater;
    case Op::kLess:
      return order.less;
    case Op::kAtMost:
      return rows - order.greater;
    case Op::kGreater:
      return order.greater;
    case Op::kAtLeast:
      return rows - order.less;
    case Op::kEqual:
    case Op::kIs:
    default:
      return rows - order.less - order.greater;
  }
}

}  // namespace

kernels::Order CompareColumns(const Column& left, const Column& right, const RowMask& rows) {
  const RowMask left_nulls = NullRowsOf(left) & rows;
  const RowMask right_nulls = NullRowsOf(right) & rows;
  const RowMask without_nulls = rows - left_nulls - right_nulls;

  const kernels::Order order = CompareValuesOf(left, right, without_nulls);
  return {.less = (order.less & without_nulls) | (left_nulls - right_nulls),
          .greater = (order.greater & without_nulls) | (right_nulls - left_nulls)};
}

Truths CompareColumnsBy(Op comparison, const Column& left, const Column& right,
                        const RowMask& rows) {
  const RowMask known = comparison == Op::kIs ? rows : rows - NullRowsOf(left) - NullRowsOf(right);
  const RowMask is_true = RowsThatSatisfy(comparison, CompareColumns(left, right, known), known);
  return {.is_true = is_true, .is_false = known - is_true};
}

Truths TruthsOfColumn(const Column& column, const RowMask& rows) {
  const size_t size = column.words().size();
  if (!column.has_texts()) {
    return CompareColumnsBy(Op::kUnequal, column, Column::Repeating(Value::Integer(0), size), rows);
  }

  const RowMask known = rows - NullRowsOf(column);
  RowMask is_true = RowMask::NoneOf(size);
  known.ForEach([&](size_t row) { is_true.AddIf(*Evaluator::TruthOf(column[row]), row); });
  return {.is_true = is_true, .is_false = known - is_true};
}

Column CalculateColumns(Op op, const Column& left, const Column& right, const RowMask& rows) {
  const RowMask known = rows - NullRowsOf(left) - NullRowsOf(right);

  // If either operand is a real, the other is converted to one.
  const bool has_texts = left.has_texts() || right.has_texts();
  if (op != Op::kRemainder && !has_texts && (HasOnlyReals(left) || HasOnlyReals(right))) {
    kernels::Reals results =
        kernels::CalculateReals(op, RealWords(left).words(), RealWords(right).words());
    return Column::OfReals(std::move(results.words), known - results.undefined);
  }

  ColumnBuilder results(left.words().size());
  known.ForEach([&](size_t row) { results.Set(row, Calculate(op, left[row], right[row])); });
  return std::move(results).Finish();
}

}  // namespace coppice::query
