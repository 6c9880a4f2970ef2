#include "storage/query/execute/aggregate.h"

#include <cmath>
#include <utility>

namespace coppice::query {

void ExactSum::Add(long double term) {
  if (std::isinf(term)) {
    infinities_ += static_cast<double>(term);
    return;
  }
  size_t kept = 0;
  for (long double part : parts_) {
    if (std::abs(term) < std::abs(part)) std::swap(term, part);
    const long double sum = term + part;
    if (const long double lost = part - (sum - term); lost != 0) parts_[kept++] = lost;
    term = sum;
  }
  parts_.resize(kept);
  parts_.push_back(term);
}

void ExactSum::Add(const ExactSum& other) {
  for (const long double part : other.parts_) Add(part);
  infinities_ += other.infinities_;
}

// Rounds the whole once, so that it does not matter how it is split into parts.
double ExactSum::Total() const {
  if (infinities_ != 0) return infinities_;
  long double total = 0;
  long double lost = 0;
  size_t next = parts_.size();
  while (next > 0 && lost == 0) {
    const long double before = std::exchange(total, total + parts_[next - 1]);
    lost = parts_[--next] - (total - before);
  }
  // Just half way, what is left decides.
  const bool leans_on = next > 0 && lost != 0 && (lost < 0) == (parts_[next - 1] < 0);
  if (leans_on && (total + 2 * lost) - total == 2 * lost) total += 2 * lost;
  return static_cast<double>(total);
}

void Accumulator::AddInexact(const Value& value) {
  bool whole = true;
  const Value number = value.is_text() ? ParseNumberPrefix(value.text, &whole) : value;
  if (number.is_integer() && whole) {
    integers_ += number.integer;
    return;
  }
  if (!reals_) reals_ = std::make_unique<ExactSum>();
  reals_->Add(ToReal(number));
}

void Accumulator::Remember(const Expression& aggregate, const Value& value, const Entry& row,
                           Reservation& memory) {
  if (!seen_) seen_ = std::make_unique<decltype(seen_)::element_type>();
  std::string key;
  if (aggregate.op < Op::kMin) AppendSortKey(value, key);
  const bool is_extreme = key.empty() && !seen_->empty();
  const auto [place, is_new] =
      is_extreme ? std::pair(seen_->begin(), false) : seen_->try_emplace(std::move(key));
  Sighting& best = place->second;
  if (is_new) {
    memory.Add(2 * sizeof(*place) + place->first.size());
  } else {
    const int order = Compare(value, best.value()) * (aggregate.op == Op::kMax ? -1 : 1);
    if (order > 0 || (order == 0 && row.key() >= best.row->key())) return;
  }
  if (value.text.size() > best.text.capacity()) memory.Add(value.text.size());
  best.row = &row;
  best.number = value;
  best.text = value.text;
}

void Accumulator::Merge(const Expression& aggregate, Accumulator& other,
                        const std::stop_token& stop) {
  integers_ += other.integers_;
  count_ += other.count_;
  if (!reals_) std::swap(reals_, other.reals_);
  if (other.reals_) reals_->Add(*other.reals_);
  if (!seen_ || (other.seen_ && other.seen_->size() > seen_->size())) std::swap(seen_, other.seen_);
  if (!other.seen_) return;
  Reservation counted_before;
  for (const auto& [key, seen] : *other.seen_) {
    if (stop.stop_requested()) return;
    Remember(aggregate, seen.value(), *seen.row, counted_before);
  }
}

absl::StatusOr<Value> Accumulator::Result(const Expression& aggregate,
                                          const std::stop_token& stop) const {
  if (aggregate.op == Op::kCount) return Value::Integer(seen_ ? seen_->size() : count_);
  if (seen_ && aggregate.op >= Op::kMin) return seen_->begin()->second.value();
  if (seen_) {
    const Expression plain{aggregate.op};
    Accumulator each;
    Reservation none;
    for (const auto& [key, seen] : *seen_) {
      if (stop.stop_requested()) return QueryStopped();
      each.Add(plain, seen.value(), *seen.row, none);
    }
    return each.Result(plain, stop);
  }
  if (count_ == 0) return Value();
  if (aggregate.op == Op::kSum && !reals_) {
    if (integers_ < INT64_MIN || integers_ > INT64_MAX) {
      return absl::OutOfRangeError("integer overflow in sum; sum(x * 1.0) would round instead");
    }
    return Value::Integer(static_cast<int64_t>(integers_));
  }
  ExactSum sum = reals_ ? *reals_ : ExactSum();
  sum.Add(std::ldexp(static_cast<long double>(integers_ >> 64), 64));
  sum.Add(static_cast<long double>(static_cast<uint64_t>(integers_)));
  return Value::Real(aggregate.op == Op::kAvg ? sum.Total() / static_cast<double>(count_)
                                              : sum.Total());
}

}  // namespace coppice::query
