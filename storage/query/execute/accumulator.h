// What one aggregate has seen of one group. Its result never depends on the order of the rows, or
// on how the workers shared them. For one thread at a time.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <stop_token>
#include <string>

#include "storage/query/execute/exact_sum.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::query {

// There is one for each group and aggregate, so it is kept small. It does not store its aggregate,
// and every call must pass the same one.
class Accumulator {
 public:
  // `value` is that of the aggregate's argument on `row`. The row must outlive the accumulator.
  void Add(const Expression& aggregate, const Value& value, const Entry& row, Reservation& memory) {
    if (value.is_null()) return;
    if (aggregate.distinct || IsMinOrMax(aggregate.op)) {
      KeepValue(aggregate, value, row, memory);
      return;
    }

    ++count_;
    if (aggregate.op == Op::kCount) return;
    if (value.is_integer()) {
      integer_sum_ += value.integer;
    } else {
      AddRealOrText(value);
    }
  }

  // Adds all that `other` has seen, and leaves `other` of no use. A stop request leaves the merge
  // half done.
  void Merge(const Expression& aggregate, Accumulator& other, const std::stop_token& stop);

  // Text in the result is valid for as long as the accumulator is.
  absl::StatusOr<Value> Result(const Expression& aggregate, const std::stop_token& stop) const;

  // For a min or a max, the row that its result comes from. It is null if there was no value.
  const Entry* row_of_min_or_max() const {
    if (kept_values_ == nullptr || kept_values_->empty()) return nullptr;
    return kept_values_->begin()->second.row;
  }

 private:
  // A value with its own copy of any text, and the row that it came from.
  struct KeptValue {
    Value value() const { return original.is_text() ? Value::Text(text) : original; }

    const Entry* row = nullptr;  // Null until a value is stored.
    Value original;              // If it is text, its bytes may be gone.
    std::string text;
  };

  // For DISTINCT, it has each different value under its sort key. For a min or a max, it has only
  // the best value so far, under an empty key.
  using KeptValues = absl::flat_hash_map<std::string, KeptValue>;

  static bool ShouldReplace(const KeptValue& kept, Op op, const Value& value, const Entry& row);

  void AddRealOrText(const Value& value);
  void KeepValue(const Expression& aggregate, const Value& value, const Entry& row,
                 Reservation& memory);
  KeptValue& FindOrAddPlaceFor(Op op, const Value& value, Reservation& memory);

  absl::StatusOr<Value> SumOrAverage(Op op) const;
  absl::StatusOr<Value> SumOrAverageOfDistinct(Op op, const std::stop_token& stop) const;

  // For count, sum and avg without DISTINCT.
  __int128 integer_sum_ = 0;
  int64_t count_ = 0;
  std::unique_ptr<ExactSum> real_sum_;  // Null while every value has been an integer.

  // For min, max and DISTINCT. Null until the first value.
  std::unique_ptr<KeptValues> kept_values_;
};

}  // namespace coppice::query
