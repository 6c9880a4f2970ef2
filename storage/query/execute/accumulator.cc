#include "storage/query/execute/accumulator.h"

#include <utility>

namespace coppice::query {

// Text counts as an integer only if it is one from end to end. Any other text counts as a real.
void Accumulator::AddText(std::string_view text) {
  bool is_all_number = true;
  const Value number = ParseNumberPrefix(text, &is_all_number);
  if (number.is_integer() && is_all_number) {
    integer_sum_ += number.integer;
  } else {
    AddReal(ToReal(number));
  }
}

ValueSet& Accumulator::CountedValues(Reservation& memory) {
  if (counted_values_ == nullptr) {
    counted_values_ = std::make_unique<ValueSet>();
    memory.Add(sizeof(ValueSet));
  }
  return *counted_values_;
}

void Accumulator::KeepValue(Op op, const Value& value, const SourceRow& row, Reservation& memory) {
  if (op == Op::kCount) {
    CountedValues(memory).Add(value, memory);
    return;
  }

  KeptValue& kept = FindOrAddPlaceFor(op, value, memory);
  if (!ShouldReplace(kept, op, value, row)) return;

  if (value.text.size() > kept.text.capacity()) memory.Add(value.text.size());
  kept.row = row;
  kept.original = value;
  kept.text = value.text;
}

Accumulator::KeptValue& Accumulator::FindOrAddPlaceFor(Op op, const Value& value,
                                                       Reservation& memory) {
  if (IsMinOrMax(op)) {
    if (best_ == nullptr) {
      best_ = std::make_unique<KeptValue>();
      memory.Add(sizeof(KeptValue));
    }
    return *best_;
  }

  if (distinct_terms_ == nullptr) distinct_terms_ = std::make_unique<KeptValues>();
  std::string key;
  AppendSortKey(value, key);
  const auto [entry, is_new] = distinct_terms_->try_emplace(std::move(key));
  if (is_new) memory.Add(kSlotsPerElement * sizeof(*entry) + entry->first.size());
  return entry->second;
}

// Equal values can still differ, as 1 and 1.0 do. Of those, the one whose row has the least key is
// kept, so that the order of the rows does not matter.
bool Accumulator::ShouldReplace(const KeptValue& kept, Op op, const Value& value,
                                const SourceRow& row) {
  if (!kept.row.exists()) return true;

  const int order = Compare(value, kept.value());
  if (order == 0) return row.key < kept.row.key;
  return op == Op::kMax ? order > 0 : order < 0;
}

// Of two sets, the smaller is put into the larger. Its memory was counted when it was filled.
void Accumulator::Merge(const Expression& aggregate, Accumulator& other,
                        const std::stop_token& stop) {
  integer_sum_ += other.integer_sum_;
  count_ += other.count_;
  if (other.has_reals_) {
    has_reals_ = true;
    real_sum_.Add(other.real_sum_);
  }

  if (other.best_ != nullptr) {
    const bool other_is_better =
        best_ == nullptr ||
        ShouldReplace(*best_, aggregate.op, other.best_->value(), other.best_->row);
    if (other_is_better) best_ = std::move(other.best_);
  }

  if (other.counted_values_ != nullptr) {
    if (counted_values_ == nullptr || other.counted_values_->size() > counted_values_->size()) {
      std::swap(counted_values_, other.counted_values_);
    }
    if (other.counted_values_ != nullptr) counted_values_->AddAll(*other.counted_values_, stop);
  }

  if (other.distinct_terms_ != nullptr) {
    MergeTerms(aggregate.op, std::move(other.distinct_terms_), stop);
  }
}

void Accumulator::MergeTerms(Op op, std::unique_ptr<KeptValues> other_terms,
                             const std::stop_token& stop) {
  if (distinct_terms_ == nullptr || other_terms->size() > distinct_terms_->size()) {
    std::swap(distinct_terms_, other_terms);
  }
  if (other_terms == nullptr) return;

  Reservation already_counted;
  for (const auto& [key, kept] : *other_terms) {
    if (stop.stop_requested()) return;
    KeepValue(op, kept.value(), kept.row, already_counted);
  }
}

absl::StatusOr<Value> Accumulator::Result(const Expression& aggregate,
                                          const std::stop_token& stop) const {
  const Op op = aggregate.op;
  if (op == Op::kCount) {
    return Value::Integer(counted_values_ != nullptr ? counted_values_->size() : count_);
  }
  if (IsMinOrMax(op)) return best_ != nullptr ? best_->value() : Value();
  if (distinct_terms_ != nullptr) return SumOrAverageOfDistinct(op, stop);
  return SumOrAverage(op);
}

absl::StatusOr<Value> Accumulator::SumOrAverage(Op op) const {
  if (count_ == 0) return Value();

  if (op == Op::kSum && !has_reals_) {
    if (integer_sum_ < INT64_MIN || integer_sum_ > INT64_MAX) {
      return absl::OutOfRangeError("integer overflow in sum; sum(x * 1.0) would round instead");
    }
    return Value::Integer(static_cast<int64_t>(integer_sum_));
  }

  const double total = real_sum_.TotalWith(integer_sum_);
  return Value::Real(op == Op::kAvg ? total / static_cast<double>(count_) : total);
}

absl::StatusOr<Value> Accumulator::SumOrAverageOfDistinct(Op op,
                                                          const std::stop_token& stop) const {
  Accumulator each_once;
  for (const auto& [key, kept] : *distinct_terms_) {
    if (stop.stop_requested()) return QueryStopped();
    each_once.AddToTotal(op, kept.value());
  }
  return each_once.SumOrAverage(op);
}

}  // namespace coppice::query
