// Operators on whole columns. Each gives for a row just what its namesake gives for that row's
// values. It uses a kernel where the columns' types allow, and otherwise calls that namesake.
//
// Only the rows in `rows` are looked at, and no other is in a result. Any thread may call these.
#pragma once

#include "storage/query/columns/column.h"
#include "storage/query/columns/kernels.h"
#include "storage/query/columns/row_mask.h"
#include "storage/query/sql/syntax.h"

namespace coppice::query {

// The rows for which a condition is true, and those for which it is false. It is null for the rest.
struct Truths {
  RowMask is_true;
  RowMask is_false;
};

// Compare, in which null comes before all else.
kernels::Order CompareColumns(const Column& left, const Column& right, const RowMask& rows);

// A comparison or IS, as Evaluator has them.
Truths CompareColumnsBy(Op comparison, const Column& left, const Column& right,
                        const RowMask& rows);

// Evaluator::TruthOf.
Truths TruthsOfColumn(const Column& column, const RowMask& rows);

// Calculate, except that a null operand gives null.
Column CalculateColumns(Op op, const Column& left, const Column& right, const RowMask& rows);

}  // namespace coppice::query
