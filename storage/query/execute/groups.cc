#include "storage/query/execute/groups.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

// An estimate of what an entry of a hash set of strings costs besides its text.
constexpr size_t kBytesPerDistinctRow = 64;

void AppendSortKeysOfColumns(const Query& query, Evaluator& evaluator, std::string& key) {
  for (const Query::Column& column : query.columns) {
    evaluator.AppendSortKeyOf(*column.expression, key);
  }
}

// DISTINCT alone is done by grouping. Together with other grouping it needs a step of its own,
// because different groups can give equal rows.
bool NeedsDistinctAfterGrouping(const Query& query) { return query.distinct && query.is_grouped(); }

// Records the columns of the evaluator's row in `seen`, and returns whether they were new to it.
bool RecordDistinctRow(const Query& query, Evaluator& evaluator,
                       absl::flat_hash_set<std::string>& seen, Reservation& memory) {
  std::string columns;
  AppendSortKeysOfColumns(query, evaluator, columns);
  memory.Add(columns.size() + kBytesPerDistinctRow);
  return seen.insert(std::move(columns)).second;
}

// Whether, outside of aggregates, the expression reads the row only through the terms of GROUP BY.
// Parents may share an operand, so `known_to` has the expressions that were already found to.
bool ReadsOnlyGroupTerms(const Query& query, const Expression* expression,
                         absl::flat_hash_set<const Expression*>& known_to) {
  if (expression == nullptr || IsAggregate(expression->op)) return true;
  if (!known_to.insert(expression).second) return true;

  const auto is_same = [&](const Expression* term) {
    const bool are_fields = term->op == Op::kField && expression->op == Op::kField;
    return term == expression || (are_fields && term->slot == expression->slot);
  };
  if (std::ranges::any_of(query.group_by, is_same)) return true;
  if (IsColumn(expression->op)) return false;
  return std::ranges::all_of(expression->operands, [&](const Expression* operand) {
    return ReadsOnlyGroupTerms(query, operand, known_to);
  });
}

bool ShowsOnlyGroupTerms(const Query& query) {
  absl::flat_hash_set<const Expression*> known_to;
  const auto reads_only_terms = [&](const Expression* expression) {
    return ReadsOnlyGroupTerms(query, expression, known_to);
  };
  return query.is_grouped() && reads_only_terms(query.having) &&
         std::ranges::all_of(query.columns, reads_only_terms, &Query::Column::expression) &&
         std::ranges::all_of(query.order_by, reads_only_terms, &Query::SortKey::expression);
}

}  // namespace

Groups::Groups(const Query& query, const Work& work)
    : query_(query),
      work_(work),
      terms_(query.group_by),
      shows_only_terms_(ShowsOnlyGroupTerms(query)) {
  if (query.is_grouped()) return;
  for (const Query::Column& column : query.columns) terms_.push_back(column.expression);
}

Groups::GroupNumber Groups::FindOrAddGroup(HashedKey key) {
  const auto [group, is_new] = keys_.FindOrAdd(key);
  if (is_new) {
    least_rows_.emplace_back();
    for (size_t i = 0; i < query_.aggregates.size(); ++i) accumulators_.emplace_back();

    const size_t slot_bytes = sizeof(SourceRow) + query_.aggregates.size() * sizeof(Accumulator);
    memory_.Add(key.bytes.size() + Dictionary::kBytesPerText + kSlotsPerElement * slot_bytes);
  }
  return group;
}

absl::Status Groups::AddRow(Evaluator& evaluator) {
  key_buffer_.clear();
  for (const Expression* term : terms_) evaluator.AppendSortKeyOf(*term, key_buffer_);

  const SourceRow& row = evaluator.row();
  const GroupNumber group = FindOrAddGroup(HashKey(key_buffer_));
  if (WouldBeLeastRow(group, row.key)) least_rows_[group] = row;

  for (const Expression* aggregate : query_.aggregates) {
    const Value value = evaluator.Evaluate(ArgumentOf(*aggregate));
    accumulators_[AccumulatorIndex(group, *aggregate)].Add(*aggregate, value, row, memory_);
  }
  return memory_.ReserveFrom(work_.memory);
}

void Groups::Absorb(Groups&& other) {
  // The one with fewer groups is merged into the other.
  if (keys_.size() < other.keys_.size()) {
    std::swap(keys_, other.keys_);
    std::swap(least_rows_, other.least_rows_);
    std::swap(accumulators_, other.accumulators_);
  }

  Dictionary::Burst burst;
  for (GroupNumber from = 0; from < other.keys_.size(); ++from) {
    if (work_.stop.stop_requested()) break;
    const size_t place_in_burst = from % Dictionary::kTextsPerBurst;
    if (place_in_burst == 0) burst = keys_.PrepareBurst(other.keys_.texts(), from);

    const GroupNumber into = FindOrAddGroup(burst[place_in_burst]);
    const SourceRow& row = other.least_rows_[from];
    if (WouldBeLeastRow(into, row.key)) least_rows_[into] = row;

    for (const Expression* aggregate : query_.aggregates) {
      Accumulator& merged = other.accumulators_[AccumulatorIndex(from, *aggregate)];
      accumulators_[AccumulatorIndex(into, *aggregate)].Merge(*aggregate, merged, work_.stop);
    }
  }
  memory_.Absorb(other.memory_);
}

absl::StatusOr<Rows> Groups::Finish() {
  // Aggregates without GROUP BY give one result row even if there were no rows to aggregate.
  if (query_.is_grouped() && query_.group_by.empty()) FindOrAddGroup(HashKey(""));

  std::vector<GroupNumber> groups(keys_.size());
  std::iota(groups.begin(), groups.end(), 0);

  // Of equal rows, that of the group with the least key stays. So one thread takes all, in order.
  if (NeedsDistinctAfterGrouping(query_)) {
    const Texts& keys = keys_.texts();
    const auto by_key = [&](GroupNumber a, GroupNumber b) { return keys[a] < keys[b]; };
    COPPICE_RETURN_IF_ERROR(SortUnlessStopped(groups, work_.stop, by_key));
    Rows rows;
    COPPICE_RETURN_IF_ERROR(AppendRows(groups, rows));
    return rows;
  }

  const auto append_batch = [&](Rows& rows, size_t begin, size_t end) {
    return AppendRows(std::span(groups).subspan(begin, end - begin), rows);
  };
  return work_.scheduler.TryReduce<Rows>(groups.size(), append_batch, Rows::Join,
                                         {.stop = work_.stop});
}

absl::Status Groups::AppendRows(std::span<const GroupNumber> groups, Rows& rows) const {
  const bool drops_repeated_rows = NeedsDistinctAfterGrouping(query_);
  absl::flat_hash_set<std::string> distinct_rows;
  Evaluator evaluator(query_, work_.stop);
  std::vector<Value> results;
  std::string sort_key;
  std::string row_buffer;

  for (const GroupNumber group : groups) {
    COPPICE_RETURN_IF_ERROR(work_.CheckStop());
    COPPICE_RETURN_IF_ERROR(SetEvaluatorToGroup(group, evaluator, results));
    if (!evaluator.Passes(query_.having)) continue;
    if (drops_repeated_rows) {
      const bool is_new = RecordDistinctRow(query_, evaluator, distinct_rows, rows.memory);
      if (!is_new) continue;
    }

    // Ties in ORDER BY go by the group's key or, for DISTINCT alone, by that of its least row.
    sort_key.clear();
    AppendOrderByKeys(query_, evaluator, sort_key);
    sort_key.append(query_.is_grouped() ? keys_.texts()[group] : least_rows_[group].key);

    rows.Add(Row(sort_key, query_, evaluator, row_buffer));
    COPPICE_RETURN_IF_ERROR(rows.memory.ReserveFrom(work_.memory));
  }

  COPPICE_RETURN_IF_ERROR(work_.CheckStop());
  return evaluator.status();
}

absl::Status Groups::SetEvaluatorToGroup(GroupNumber group, Evaluator& evaluator,
                                         std::vector<Value>& results) const {
  const SourceRow* row = &least_rows_[group];
  results.resize(query_.aggregates.size());
  for (const Expression* aggregate : query_.aggregates) {
    const Accumulator& accumulator = accumulators_[AccumulatorIndex(group, *aggregate)];
    COPPICE_ASSIGN_OR_RETURN(results[aggregate->slot], accumulator.Result(*aggregate, work_.stop));
    if (accumulator.row_of_min_or_max() != nullptr) row = accumulator.row_of_min_or_max();
  }
  evaluator.SetRow(*row, results);
  return absl::OkStatus();
}

}  // namespace coppice::query
