// What one aggregate has seen of one group. Its result never depends on the order of the rows, or
// on how the workers shared them. For one thread at a time.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <span>
#include <stop_token>
#include <string>

#include "storage/query/execute/exact_sum.h"
#include "storage/query/execute/value_set.h"
#include "storage/query/sql/source_row.h"
#include "storage/query/sql/syntax.h"
#include "storage/query/work.h"

namespace coppice::query {

// count(*) has no argument, and counts the same as count(1).
inline const Expression& ArgumentOf(const Expression& aggregate) {
  static const Expression kOne{.op = Op::kLiteral, .literal = Value::Integer(1)};
  return aggregate.operands.empty() ? kOne : aggregate.operand(0);
}

// There is one for each group and aggregate, so it is kept small. It does not store its aggregate,
// and every call must pass the same one.
class Accumulator {
 public:
  // Whether the aggregate is a count, a sum or an average, without DISTINCT.
  static bool IsTotal(const Expression& aggregate) {
    return !aggregate.distinct && !IsMinOrMax(aggregate.op);
  }

  // `value` is that of the aggregate's argument on `row`. All that the row points to must outlive
  // the accumulator.
  void Add(const Expression& aggregate, const Value& value, const SourceRow& row,
           Reservation& memory) {
    if (IsTotal(aggregate)) {
      AddToTotal(aggregate.op, value);
    } else if (!value.is_null()) {
      KeepValue(aggregate.op, value, row, memory);
    }
  }

  // Add, for an aggregate that IsTotal.
  void AddToTotal(Op op, const Value& value) {
    if (value.is_null()) return;
    ++count_;
    if (op == Op::kCount) return;

    if (value.is_integer()) {
      integer_sum_ += value.integer;
    } else if (value.is_text()) {
      AddText(value.text);
    } else {
      AddReal(value.real);
    }
  }

  // Add for each of these rows of a column, for a count with DISTINCT.
  void CountDistinct(const Column& values, std::span<const uint32_t> rows, Reservation& memory) {
    CountedValues(memory).AddRows(values, rows, memory);
  }

  // Adds all that `other` has seen, and leaves `other` of no use. A stop request leaves the merge
  // half done.
  void Merge(const Expression& aggregate, Accumulator& other, const std::stop_token& stop);

  // Text in the result is valid for as long as the accumulator is.
  absl::StatusOr<Value> Result(const Expression& aggregate, const std::stop_token& stop) const;

  // For a min or a max, the row that its result comes from. Otherwise, or if there was no value, it
  // is null.
  const SourceRow* row_of_min_or_max() const { return best_ != nullptr ? &best_->row : nullptr; }

 private:
  // A value with its own copy of any text, and the row that it came from.
  struct KeptValue {
    Value value() const { return original.is_text() ? Value::Text(text) : original; }

    SourceRow row;   // It does not exist until a value is stored.
    Value original;  // If it is text, its bytes may be gone.
    std::string text;
  };

  // Each different value, under its sort key.
  using KeptValues = absl::flat_hash_map<std::string, KeptValue>;

  static bool ShouldReplace(const KeptValue& kept, Op op, const Value& value, const SourceRow& row);

  void AddReal(double real) {
    has_reals_ = true;
    real_sum_.Add(real);
  }
  void AddText(std::string_view text);
  ValueSet& CountedValues(Reservation& memory);
  void KeepValue(Op op, const Value& value, const SourceRow& row, Reservation& memory);
  KeptValue& FindOrAddPlaceFor(Op op, const Value& value, Reservation& memory);
  void MergeTerms(Op op, std::unique_ptr<KeptValues> other_terms, const std::stop_token& stop);

  absl::StatusOr<Value> SumOrAverage(Op op) const;
  absl::StatusOr<Value> SumOrAverageOfDistinct(Op op, const std::stop_token& stop) const;

  // For count, sum and avg without DISTINCT.
  __int128 integer_sum_ = 0;
  int64_t count_ = 0;
  ExactSum real_sum_;
  bool has_reals_ = false;

  // An aggregate uses at most one of these, which is null until the first value.
  std::unique_ptr<KeptValue> best_;             // For min and max.
  std::unique_ptr<ValueSet> counted_values_;    // For count with DISTINCT.
  std::unique_ptr<KeptValues> distinct_terms_;  // For sum and avg with DISTINCT.
};

}  // namespace coppice::query
