// Result rows, as a worker gathers them and as they are put in order.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "scheduler/conc_rope.h"
#include "storage/query/sql/evaluator.h"
#include "storage/query/work.h"

namespace coppice::query {

// Takes one row after another, and may block. An error ends the query.
using RowSink = absl::FunctionRef<absl::Status(std::span<const Value>)>;

// One block: its sort key, and then each cell as a type and its bytes.
class Row {
 public:
  // Of the row that the evaluator is on. `buffer` is scratch space.
  Row(std::string_view order, const Query& query, Evaluator& evaluator, std::string& buffer);

  std::string_view order() const { return {bytes_.get(), order_size_}; }
  size_t cell_bytes() const { return size_ - order_size_; }
  size_t footprint() const { return sizeof(Row) + size_ + 16; }
  // Text points into the row.
  void Read(std::vector<Value>& cells) const;

 private:
  std::unique_ptr<char[]> bytes_;
  uint32_t order_size_ = 0;
  uint32_t size_ = 0;
};

struct Rows {
  static Rows Join(Rows left, Rows right);

  void Add(Row row) {
    memory.Add(row.footprint());
    rope.Append(std::move(row));
  }
  // Keeps the first `count` by their sort keys, of which there must be more. Returns the last's.
  absl::StatusOr<std::string> KeepFirst(size_t count, const std::stop_token& stop);

  ConcRope<Row> rope;
  Reservation memory;
};

// Appends the keys of ORDER BY for the row that the evaluator is on.
void AppendOrder(const Query& query, Evaluator& evaluator, std::string& order);

// Applies OFFSET and LIMIT on the way to a sink.
class Output {
 public:
  Output(const Query& query, RowSink sink) : sink_(sink), skip_(query.offset), left_(query.limit) {}

  // How many more rows it has a use for.
  size_t wanted() const {
    return left_ == 0 ? 0 : left_ > SIZE_MAX - skip_ ? SIZE_MAX : left_ + skip_;
  }

  absl::Status Send(const Row& row);
  // Sorts the chunks in parallel, and merges them as it sends.
  absl::Status SendSorted(Rows rows, const Work& work);

 private:
  RowSink sink_;
  size_t skip_;
  size_t left_;
  std::vector<Value> cells_;
};

}  // namespace coppice::query
