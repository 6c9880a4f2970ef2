// The rows of a query's result, as the workers gather them before they are sorted and sent.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/conc_rope.h"
#include "storage/query/sql/evaluator.h"
#include "storage/query/work.h"

namespace coppice::query {

// A result row in one block of memory. The block has the row's sort key and then its cells. A cell
// is a byte for its type, a 64-bit word with its number or its text's length, and then any text.
//
// If a column has an error, the row has that in place of its cells, and it fails the query only if
// the row is sent. Which other rows are made depends on the order in which they are visited.
class Row {
 public:
  // Evaluates the query's columns on the row that the evaluator is on. `buffer` is scratch space,
  // which the caller keeps from row to row to save allocations.
  Row(std::string_view sort_key, const Query& query, Evaluator& evaluator, std::string& buffer);

  // Comparing these bytewise gives the order of the result.
  std::string_view sort_key() const { return {bytes_.get(), sort_key_bytes_}; }
  size_t cell_bytes() const { return total_bytes_ - sort_key_bytes_; }
  // What the row counts for against the query's memory.
  size_t footprint_bytes() const { return sizeof(Row) + total_bytes_ + kAllocatorOverheadBytes; }

  // Replaces the contents of `cells`, or returns the row's error. Their text points into the row.
  absl::Status ReadCells(std::vector<Value>& cells) const;

 private:
  static constexpr size_t kAllocatorOverheadBytes = 16;

  std::unique_ptr<char[]> bytes_;
  uint32_t sort_key_bytes_ = 0;
  uint32_t total_bytes_ = 0;
};

struct BySortKey {
  bool operator()(const Row& a, const Row& b) const { return a.sort_key() < b.sort_key(); }
};

// Rows in the order in which they were added, and the memory that they take.
struct Rows {
  static Rows Join(Rows left, Rows right);

  void Add(Row row) {
    memory.Add(row.footprint_bytes());
    rope.Append(std::move(row));
  }

  // Drops all but the `count` rows with the least sort keys, and returns the greatest key that is
  // kept. `count` must be at least 1, and less than the number of rows.
  absl::StatusOr<std::string> KeepLeast(size_t count, const std::stop_token& stop);

  ConcRope<Row> rope;
  Reservation memory;
};

// Appends the sort keys of the terms of ORDER BY, for the row that the evaluator is on.
void AppendOrderByKeys(const Query& query, Evaluator& evaluator, std::string& sort_key);
// Turns a value's sort key into the one that DESC needs.
void ReverseOrderOf(std::span<char> sort_key);

}  // namespace coppice::query
