// The gatherers of queries without groups. gather.h says what their methods do. Each is for one
// thread at a time.
#pragma once

#include <absl/status/status.h>

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "storage/query/execute/batch.h"
#include "storage/query/execute/rows.h"

namespace coppice::query {

// Gathers result rows as they come, without sort keys.
class RowsInOrder {
 public:
  RowsInOrder(const Query& query, const Work& work) : query_(query), work_(work) {}

  absl::Status AddRow(Evaluator& evaluator);
  void Absorb(RowsInOrder&& later) { rows = Rows::Join(std::move(rows), std::move(later.rows)); }

  Rows rows;

 private:
  const Query& query_;
  const Work& work_;
  std::string row_buffer_;
};

// Gathers result rows with the sort keys of ORDER BY. Whenever it has more than twice the rows that
// OFFSET and LIMIT can use, it drops all but the least.
class RowsToSort {
 public:
  RowsToSort(const Query& query, const Work& work);

  absl::Status AddRow(Evaluator& evaluator);
  std::vector<const Expression*> BatchTerms() const;
  absl::Status AddBatch(const Batch& batch, Evaluator& evaluator);
  void Absorb(RowsToSort&& other) { rows = Rows::Join(std::move(rows), std::move(other.rows)); }

  Rows rows;

 private:
  // Whether this value of the first term of ORDER BY alone puts a row past the cutoff.
  bool IsPastCutoff(const Value& first_term);

  const Query& query_;
  const Work& work_;
  const size_t rows_wanted_;

  // Once this is set, there are enough rows up to this sort key to fill the LIMIT.
  std::optional<std::string> cutoff_;
  // In its only row, a value that IsPastCutoff. With it, one comparison of columns rules out most
  // of a batch.
  std::optional<Column> bound_;

  // Scratch space that is kept from row to row.
  std::string sort_key_;
  std::string row_buffer_;
};

// Gathers the rows themselves, and evaluates nothing. They are only a shortcut, and are held for as
// long as a client takes to read, so they must leave the pool to queries that need it. It fails
// once more than a small share of the pool is in use, which bounds all such gatherers together.
class PassingRows {
 public:
  PassingRows(const Query& /*query*/, const Work& work) : work_(work) {}

  absl::Status AddRow(Evaluator& evaluator);
  static std::vector<const Expression*> BatchTerms() { return {}; }
  absl::Status AddBatch(const Batch& batch, Evaluator& evaluator);
  void Absorb(PassingRows&& other);

  std::vector<SourceRow> rows;

 private:
  static constexpr size_t kSharesOfPool = 8;

  absl::Status ReserveFor(size_t added_rows);

  const Work& work_;
  Reservation memory_;
};

}  // namespace coppice::query
