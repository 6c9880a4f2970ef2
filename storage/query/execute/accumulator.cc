#include "storage/query/execute/accumulator.h"

#include <cmath>
#include <utility>

namespace coppice::query {
namespace {

// A long double holds 64 bits exactly, so the integer is added as two halves.
void AddWideInteger(__int128 integer, ExactSum& sum) {
  constexpr int kHalfBits = 64;
  const auto high_half = static_cast<long double>(integer >> kHalfBits);
  const auto low_half = static_cast<long double>(static_cast<uint64_t>(integer));
  sum.Add(std::ldexp(high_half, kHalfBits));
  sum.Add(low_half);
}

}  // namespace

// Text counts as an integer only if it is one from end to end. Any other text counts as a real.
void Accumulator::AddRealOrText(const Value& value) {
  bool is_all_number = true;
  const Value number = value.is_text() ? ParseNumberPrefix(value.text, &is_all_number) : value;
  if (number.is_integer() && is_all_number) {
    integer_sum_ += number.integer;
    return;
  }

  if (real_sum_ == nullptr) real_sum_ = std::make_unique<ExactSum>();
  real_sum_->Add(ToReal(number));
}

void Accumulator::KeepValue(const Expression& aggregate, const Value& value, const Entry& row,
                            Reservation& memory) {
  KeptValue& kept = FindOrAddPlaceFor(aggregate.op, value, memory);
  if (!ShouldReplace(kept, aggregate.op, value, row)) return;

  if (value.text.size() > kept.text.capacity()) memory.Add(value.text.size());
  kept.row = &row;
  kept.original = value;
  kept.text = value.text;
}

Accumulator::KeptValue& Accumulator::FindOrAddPlaceFor(Op op, const Value& value,
                                                       Reservation& memory) {
  if (kept_values_ == nullptr) kept_values_ = std::make_unique<KeptValues>();
  if (IsMinOrMax(op) && !kept_values_->empty()) return kept_values_->begin()->second;

  std::string key;
  if (!IsMinOrMax(op)) AppendSortKey(value, key);
  const auto [entry, is_new] = kept_values_->try_emplace(std::move(key));
  if (is_new) memory.Add(kSlotsPerElement * sizeof(*entry) + entry->first.size());
  return entry->second;
}

// Equal values can still differ, as 1 and 1.0 do. Of those, the one whose row has the least key is
// kept, so that the order of the rows does not matter.
bool Accumulator::ShouldReplace(const KeptValue& kept, Op op, const Value& value,
                                const Entry& row) {
  if (kept.row == nullptr) return true;

  const int order = Compare(value, kept.value());
  if (order == 0) return row.key() < kept.row->key();
  return op == Op::kMax ? order > 0 : order < 0;
}

void Accumulator::Merge(const Expression& aggregate, Accumulator& other,
                        const std::stop_token& stop) {
  integer_sum_ += other.integer_sum_;
  count_ += other.count_;
  if (real_sum_ == nullptr) {
    real_sum_ = std::move(other.real_sum_);
  } else if (other.real_sum_ != nullptr) {
    real_sum_->Add(*other.real_sum_);
  }

  if (other.kept_values_ == nullptr) return;
  if (kept_values_ == nullptr) {
    kept_values_ = std::move(other.kept_values_);
    return;
  }

  // The smaller set is inserted into the larger. Its memory was counted when it was first kept.
  if (other.kept_values_->size() > kept_values_->size()) {
    std::swap(kept_values_, other.kept_values_);
  }
  Reservation already_counted;
  for (const auto& [key, kept] : *other.kept_values_) {
    if (stop.stop_requested()) return;
    KeepValue(aggregate, kept.value(), *kept.row, already_counted);
  }
}

absl::StatusOr<Value> Accumulator::Result(const Expression& aggregate,
                                          const std::stop_token& stop) const {
  const Op op = aggregate.op;
  const bool has_kept_values = kept_values_ != nullptr;
  if (op == Op::kCount) return Value::Integer(has_kept_values ? kept_values_->size() : count_);
  if (IsMinOrMax(op)) return has_kept_values ? kept_values_->begin()->second.value() : Value();
  if (has_kept_values) return SumOrAverageOfDistinct(op, stop);
  return SumOrAverage(op);
}

absl::StatusOr<Value> Accumulator::SumOrAverage(Op op) const {
  if (count_ == 0) return Value();

  if (op == Op::kSum && real_sum_ == nullptr) {
    if (integer_sum_ < INT64_MIN || integer_sum_ > INT64_MAX) {
      return absl::OutOfRangeError("integer overflow in sum; sum(x * 1.0) would round instead");
    }
    return Value::Integer(static_cast<int64_t>(integer_sum_));
  }

  ExactSum sum = real_sum_ != nullptr ? *real_sum_ : ExactSum();
  AddWideInteger(integer_sum_, sum);
  const double total = sum.Total();
  return Value::Real(op == Op::kAvg ? total / static_cast<double>(count_) : total);
}

absl::StatusOr<Value> Accumulator::SumOrAverageOfDistinct(Op op,
                                                          const std::stop_token& stop) const {
  const Expression without_distinct{.op = op};
  Accumulator each_once;
  Reservation unused;
  for (const auto& [key, kept] : *kept_values_) {
    if (stop.stop_requested()) return QueryStopped();
    each_once.Add(without_distinct, kept.value(), *kept.row, unused);
  }
  return each_once.SumOrAverage(op);
}

}  // namespace coppice::query
