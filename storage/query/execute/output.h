// The last step of a query: it applies OFFSET and LIMIT, and hands the remaining rows to the
// caller. It is used only by the thread that runs the query.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/query/execute/rows.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"

namespace coppice::query {

// Takes the cells of one row after another, which are valid only during the call. It may block. An
// error ends the query.
using RowSink = absl::FunctionRef<absl::Status(std::span<const Value>)>;

// How many rows it takes to fill a LIMIT after an OFFSET.
inline size_t RowsWanted(size_t offset, size_t limit) {
  if (limit == 0) return 0;
  const bool sum_overflows = limit > SIZE_MAX - offset;
  return sum_overflows ? SIZE_MAX : limit + offset;
}

class Output {
 public:
  Output(const Query& query, RowSink sink)
      : sink_(sink), rows_to_skip_(query.offset), rows_to_send_(query.limit) {}

  // How many more rows it has a use for, those that it will skip included.
  size_t rows_wanted() const { return RowsWanted(rows_to_skip_, rows_to_send_); }

  // Sends the rows of a range as they come, until no more are wanted.
  template <class RowRange>
  absl::Status SendInOrder(RowRange rows) {
    for (const Row& row : rows) {
      if (rows_wanted() == 0) break;
      COPPICE_RETURN_IF_ERROR(SkipOrSend(row));
    }
    return absl::OkStatus();
  }

  // Sends the rows in the order of their sort keys, until no more are wanted. It sorts the chunks
  // of the rope in parallel, and merges them as it sends.
  absl::Status SortAndSend(Rows rows, const Work& work);

 private:
  absl::Status SkipOrSend(const Row& row);

  RowSink sink_;
  size_t rows_to_skip_;
  size_t rows_to_send_;
  std::vector<Value> cells_;
};

}  // namespace coppice::query
