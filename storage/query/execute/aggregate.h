// What an aggregate has seen of one group. The result never depends on the order of the rows, or on
// how workers shared them.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>
#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::query {

// A sum without rounding, as parts that do not overlap (Shewchuk, 1997). The parts are wider than a
// double, so none overflows.
class ExactSum {
 public:
  void Add(long double term);
  void Add(const ExactSum& other);
  double Total() const;

 private:
  std::vector<long double> parts_;  // The least first.
  double infinities_ = 0;
};

class Accumulator {
 public:
  // `value` is the operand's for `row`.
  void Add(const Expression& aggregate, const Value& value, const Entry& row, Reservation& memory) {
    if (value.is_null()) return;
    if (aggregate.distinct || aggregate.op >= Op::kMin)
      return Remember(aggregate, value, row, memory);
    ++count_;
    if (aggregate.op == Op::kCount) return;
    value.is_integer() ? static_cast<void>(integers_ += value.integer) : AddInexact(value);
  }

  // A stop request leaves it half done.
  void Merge(const Expression& aggregate, Accumulator& other, const std::stop_token& stop);

  // Text lasts as long as the accumulator.
  absl::StatusOr<Value> Result(const Expression& aggregate, const std::stop_token& stop) const;

  // The row that a min or max came from, or null.
  const Entry* source() const {
    return seen_ && !seen_->empty() ? seen_->begin()->second.row : nullptr;
  }

 private:
  // Of equal values, such as 1 and 1.0, the one with the least key counts.
  struct Sighting {
    const Entry* row;
    Value number;
    std::string text;

    Value value() const { return number.is_text() ? Value::Text(text) : number; }
  };

  void AddInexact(const Value& value);
  void Remember(const Expression& aggregate, const Value& value, const Entry& row,
                Reservation& memory);

  __int128 integers_ = 0;
  int64_t count_ = 0;
  std::unique_ptr<ExactSum> reals_;
  // By sort key, for DISTINCT. A min or max keeps only its best, under an empty key.
  std::unique_ptr<absl::flat_hash_map<std::string, Sighting>> seen_;
};

}  // namespace coppice::query
