// The part of Groups that takes a whole batch of rows. It finds the groups of all the rows first,
// and then goes through them once for each aggregate.
#include <algorithm>
#include <optional>

#include "scheduler/cache_line.h"
#include "storage/base/status_macros.h"
#include "storage/query/execute/groups.h"

namespace coppice::query {
namespace {

// Small numbers that stand for the values, or the combinations of values, in a batch's rows. Rows
// with the same code are in the same group.
struct RowCodes {
  std::vector<uint32_t> of_rows;
  size_t count = 1;  // Every code is less than this.
};

// More codes than this would be about as many as a chunk has rows, and so save no lookups.
constexpr size_t kMostRowCodes = 8192;

// With many groups, each row's is a cache miss. So it is prefetched this many rows ahead.
constexpr size_t kGroupsAhead = 16;

// A burst of lookups ends early if its keys are long.
constexpr size_t kMostBurstBytes = 64 << 10;

// A column has codes if its words lie close together. Null is 0, and the least word is 1.
struct WordRange {
  int64_t least = 0;
  size_t code_count = 0;
};

std::optional<WordRange> WordRangeOf(const Column& column) {
  if (column.has_reals() || (column.has_integers() && column.has_texts())) return std::nullopt;
  if (!column.has_integers()) return WordRange{.least = 0, .code_count = column.texts().size() + 1};

  const uint64_t spread = static_cast<uint64_t>(column.greatest_integer()) -
                          static_cast<uint64_t>(column.least_integer());
  if (spread >= kMostRowCodes) return std::nullopt;
  return WordRange{.least = column.least_integer(), .code_count = spread + 2};
}

// The columns' codes are the digits of a row's code. Returns nothing if there would be too many.
std::optional<RowCodes> CodeRows(std::span<const Column* const> columns,
                                 std::span<const uint32_t> rows) {
  RowCodes codes{.of_rows = std::vector<uint32_t>(rows.size())};
  for (const Column* column : columns) {
    const std::optional<WordRange> range = WordRangeOf(*column);
    if (!range || codes.count * range->code_count > kMostRowCodes) return std::nullopt;

    for (size_t i = 0; i < rows.size(); ++i) {
      const bool is_null = column->types()[rows[i]] == Value::Type::kNull;
      const size_t digit = is_null ? 0 : column->words()[rows[i]] - range->least + 1;
      codes.of_rows[i] += digit * codes.count;
    }
    codes.count *= range->code_count;
  }
  return codes;
}

}  // namespace

// After the terms come the arguments of the aggregates.
std::vector<const Expression*> Groups::BatchTerms() const {
  std::vector<const Expression*> terms = terms_;
  for (const Expression* aggregate : query_.aggregates) terms.push_back(&ArgumentOf(*aggregate));
  return terms;
}

absl::Status Groups::AddBatch(const Batch& batch, Evaluator& /*evaluator*/) {
  const std::vector<uint32_t> rows = batch.rows.List();
  COPPICE_ASSIGN_OR_RETURN(const std::vector<GroupNumber> groups, FindGroups(batch, rows));

  NoteLeastRows(batch, rows, groups);

  for (const Expression* aggregate : query_.aggregates) {
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    Accumulate(*aggregate, batch, rows, groups);
    COPPICE_RETURN_IF_ERROR(memory_.ReserveFrom(work_.memory));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Groups::GroupNumber>> Groups::FindGroups(
    const Batch& batch, std::span<const uint32_t> rows) {
  const std::optional<RowCodes> codes = CodeRows(std::span(batch.terms).first(terms_.size()), rows);
  if (!codes) return LookUpGroups(batch, rows);

  // Only the first row with each code is looked up.
  constexpr uint32_t kNotMet = UINT32_MAX;
  std::vector<uint32_t> first_rows;
  std::vector<uint32_t> places_in_first_rows(codes->count, kNotMet);
  for (size_t i = 0; i < rows.size(); ++i) {
    uint32_t& place = places_in_first_rows[codes->of_rows[i]];
    if (place != kNotMet) continue;
    place = first_rows.size();
    first_rows.push_back(rows[i]);
  }
  COPPICE_ASSIGN_OR_RETURN(const auto first_groups, LookUpGroups(batch, first_rows));

  std::vector<GroupNumber> groups(rows.size());
  for (size_t i = 0; i < rows.size(); ++i) {
    groups[i] = first_groups[places_in_first_rows[codes->of_rows[i]]];
  }
  return groups;
}

absl::StatusOr<std::vector<Groups::GroupNumber>> Groups::LookUpGroups(
    const Batch& batch, std::span<const uint32_t> rows) {
  std::vector<GroupNumber> groups;
  groups.reserve(rows.size());
  Texts keys;

  while (groups.size() < rows.size()) {
    keys.Clear();
    for (const size_t row : rows.subspan(groups.size())) {
      key_buffer_.clear();
      for (size_t i = 0; i < terms_.size(); ++i) AppendSortKey((*batch.terms[i])[row], key_buffer_);
      keys.Append(key_buffer_);
      if (keys.size() == Dictionary::kTextsPerBurst || keys.footprint_bytes() > kMostBurstBytes) {
        break;
      }
    }

    for (const HashedKey key : keys_.PrepareBurst(keys, /*first=*/0)) {
      groups.push_back(FindOrAddGroup(key));
    }
    COPPICE_RETURN_IF_ERROR(memory_.ReserveFrom(work_.memory));
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
  }
  return groups;
}

void Groups::NoteLeastRows(const Batch& batch, std::span<const uint32_t> rows,
                           std::span<const GroupNumber> groups) {
  // Equal numbers can differ, as 1 and 1.0 do, but equal texts cannot.
  const auto has_numbers = [](const Column* term) {
    return term->has_integers() || term->has_reals();
  };
  const bool any_row_will_do =
      shows_only_terms_ &&
      std::ranges::none_of(std::span(batch.terms).first(terms_.size()), has_numbers);
  if (any_row_will_do) {
    for (size_t i = 0; i < rows.size(); ++i) {
      if (!least_rows_[groups[i]].exists()) least_rows_[groups[i]] = batch.chunk.Row(rows[i]);
    }
    return;
  }

  const Texts& row_keys = batch.chunk.rows->keys;
  for (size_t i = 0; i < rows.size(); ++i) {
    if (i + 2 * kGroupsAhead < rows.size()) {
      PrefetchLine(&least_rows_[groups[i + 2 * kGroupsAhead]].key);
      PrefetchLine(least_rows_[groups[i + kGroupsAhead]].key.data());
    }
    const bool is_least = WouldBeLeastRow(groups[i], row_keys[rows[i]]);
    if (is_least) least_rows_[groups[i]] = batch.chunk.Row(rows[i]);
  }
}

void Groups::Accumulate(const Expression& aggregate, const Batch& batch,
                        std::span<const uint32_t> rows, std::span<const GroupNumber> groups) {
  const Column& argument = *batch.terms[terms_.size() + aggregate.slot];
  const Op op = aggregate.op;
  if (op == Op::kCount && aggregate.distinct && terms_.empty() && !rows.empty()) {
    accumulators_[AccumulatorIndex(groups.front(), aggregate)].CountDistinct(argument, rows,
                                                                             memory_);
    return;
  }

  const bool is_total = Accumulator::IsTotal(aggregate);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (i + kGroupsAhead < rows.size()) {
      PrefetchLine(&accumulators_[AccumulatorIndex(groups[i + kGroupsAhead], aggregate)]);
    }

    Accumulator& accumulator = accumulators_[AccumulatorIndex(groups[i], aggregate)];
    if (is_total) {
      accumulator.AddToTotal(op, argument[rows[i]]);
    } else {
      accumulator.Add(aggregate, argument[rows[i]], batch.chunk.Row(rows[i]), memory_);
    }
  }
}

}  // namespace coppice::query
