#include "storage/query/execute/row_gatherers.h"

#include "storage/base/status_macros.h"
#include "storage/query/columns/vector_operators.h"
#include "storage/query/execute/output.h"

namespace coppice::query {

absl::Status RowsInOrder::AddRow(Evaluator& evaluator) {
  rows.Add(Row(/*sort_key=*/"", query_, evaluator, row_buffer_));
  return rows.memory.ReserveFrom(work_.memory);
}

RowsToSort::RowsToSort(const Query& query, const Work& work)
    : query_(query), work_(work), rows_wanted_(RowsWanted(query.offset, query.limit)) {}

absl::Status RowsToSort::AddRow(Evaluator& evaluator) {
  // Ties in ORDER BY go by the entry's key.
  sort_key_.clear();
  AppendOrderByKeys(query_, evaluator, sort_key_);
  sort_key_ += evaluator.row().key;
  if (cutoff_ && sort_key_ > *cutoff_) return absl::OkStatus();

  rows.Add(Row(sort_key_, query_, evaluator, row_buffer_));
  if (rows.rope.size() / 2 > rows_wanted_) {
    COPPICE_ASSIGN_OR_RETURN(cutoff_, rows.KeepLeast(rows_wanted_, work_.stop));
  }
  return rows.memory.ReserveFrom(work_.memory);
}

// Only the first is used. But an error in another fails the query, on whichever row it is.
std::vector<const Expression*> RowsToSort::BatchTerms() const {
  std::vector<const Expression*> terms;
  terms.reserve(query_.order_by.size());
  for (const Query::SortKey& term : query_.order_by) terms.push_back(term.expression);
  return terms;
}

absl::Status RowsToSort::AddBatch(const Batch& batch, Evaluator& evaluator) {
  const Column& first_term = *batch.terms.front();
  const bool descending = query_.order_by.front().descending;

  RowMask candidates = batch.rows;
  if (bound_) {
    const Column bound = Column::Repeating((*bound_)[0], batch.chunk.size());
    kernels::Order order = CompareColumns(first_term, bound, batch.rows);
    candidates = std::move(descending ? order.greater : order.less);
  }

  // Any candidate is a tighter bound than the old one, if it is past the cutoff.
  std::optional<Value> new_bound;
  for (const size_t row : candidates.List()) {
    const Value value = first_term[row];
    if (IsPastCutoff(value)) {
      const bool is_tightest = !new_bound || (Compare(value, *new_bound) > 0) == descending;
      if (is_tightest) new_bound = value;
    } else {
      COPPICE_RETURN_IF_ERROR(work_.CheckStop());
      evaluator.SetRow(batch.chunk.Row(row));
      COPPICE_RETURN_IF_ERROR(AddRow(evaluator));
    }
  }
  if (new_bound) bound_ = Column::Repeating(*new_bound, /*rows=*/1);
  return absl::OkStatus();
}

bool RowsToSort::IsPastCutoff(const Value& first_term) {
  if (!cutoff_) return false;
  sort_key_.clear();
  AppendSortKey(first_term, sort_key_);
  if (query_.order_by.front().descending) ReverseOrderOf(sort_key_);
  return sort_key_ > *cutoff_;
}

absl::Status PassingRows::AddRow(Evaluator& evaluator) {
  rows.push_back(evaluator.row());
  return ReserveFor(/*added_rows=*/1);
}

absl::Status PassingRows::AddBatch(const Batch& batch, Evaluator& /*evaluator*/) {
  batch.rows.ForEach([&](size_t row) { rows.push_back(batch.chunk.Row(row)); });
  return ReserveFor(batch.rows.Count());
}

void PassingRows::Absorb(PassingRows&& other) {
  rows.insert(rows.end(), other.rows.begin(), other.rows.end());
  memory_.Absorb(other.memory_);
}

absl::Status PassingRows::ReserveFor(size_t added_rows) {
  memory_.Add(added_rows * kSlotsPerElement * sizeof(SourceRow));
  COPPICE_RETURN_IF_ERROR(memory_.ReserveFrom(work_.memory));
  if (work_.memory.used.load() <= work_.memory.limit / kSharesOfPool) return absl::OkStatus();
  return absl::ResourceExhaustedError("too many rows pass to keep them all");
}

}  // namespace coppice::query
