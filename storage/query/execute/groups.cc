#include "storage/query/execute/groups.h"

#include <absl/container/flat_hash_set.h>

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

}  // namespace

Groups::Group& Groups::FindOrAddGroup(const std::string& key, const Query& query) {
  const auto [entry, is_new] = groups_.try_emplace(key);
  Group& group = entry->second;
  if (is_new) {
    group.first_accumulator = accumulators_.size();
    accumulators_.resize(accumulators_.size() + query.aggregates.size());

    const size_t slot_bytes = sizeof(KeyAndGroup) + query.aggregates.size() * sizeof(Accumulator);
    memory.Add(key.size() + kSlotsPerElement * slot_bytes);
  }
  return group;
}

void Groups::Add(const Query& query, const Entry& row, Evaluator& evaluator) {
  key_buffer_.clear();
  if (query.is_grouped()) {
    for (const Expression* term : query.group_by) evaluator.AppendSortKeyOf(*term, key_buffer_);
  } else {
    AppendSortKeysOfColumns(query, evaluator, key_buffer_);
  }

  Group& group = FindOrAddGroup(key_buffer_, query);
  group.NoteRow(row);

  for (const Expression* aggregate : query.aggregates) {
    // count(*) has no argument, and counts the same as count(1).
    const Value value =
        aggregate->operands.empty() ? Value::Integer(1) : evaluator.Evaluate(aggregate->operand(0));
    accumulators_[group.AccumulatorIndex(*aggregate)].Add(*aggregate, value, row, memory);
  }
}

Groups Groups::Join(const Query& query, Groups left, Groups right, const std::stop_token& stop) {
  // The one with fewer groups is merged into the other.
  if (left.groups_.size() < right.groups_.size()) std::swap(left, right);

  for (const auto& [key, right_group] : right.groups_) {
    if (stop.stop_requested()) break;
    Group& left_group = left.FindOrAddGroup(key, query);
    left_group.NoteRow(*right_group.least_row);

    for (const Expression* aggregate : query.aggregates) {
      Accumulator& into = left.accumulators_[left_group.AccumulatorIndex(*aggregate)];
      Accumulator& from = right.accumulators_[right_group.AccumulatorIndex(*aggregate)];
      into.Merge(*aggregate, from, stop);
    }
  }
  left.memory.Absorb(right.memory);
  return left;
}

absl::StatusOr<Rows> Groups::Finish(const Query& query, const Work& work) {
  // Aggregates without GROUP BY give one result row even if there were no rows to aggregate.
  if (query.is_grouped() && query.group_by.empty()) FindOrAddGroup("", query);

  std::vector<const KeyAndGroup*> groups;
  groups.reserve(groups_.size());
  for (const KeyAndGroup& group : groups_) groups.push_back(&group);

  // Of equal rows, that of the group with the least key stays. So one thread takes all, in order.
  if (NeedsDistinctAfterGrouping(query)) {
    const auto by_key = [](const KeyAndGroup* a, const KeyAndGroup* b) {
      return a->first < b->first;
    };
    COPPICE_RETURN_IF_ERROR(SortUnlessStopped(groups, work.stop, by_key));
    Rows rows;
    COPPICE_RETURN_IF_ERROR(AppendRows(groups, query, work, rows));
    return rows;
  }

  const auto append_batch = [&](Rows& rows, size_t begin, size_t end) {
    return AppendRows(std::span(groups).subspan(begin, end - begin), query, work, rows);
  };
  return work.scheduler.TryReduce<Rows>(groups.size(), append_batch, Rows::Join,
                                        {.stop = work.stop});
}

absl::Status Groups::AppendRows(std::span<const KeyAndGroup* const> groups, const Query& query,
                                const Work& work, Rows& rows) const {
  const bool drops_repeated_rows = NeedsDistinctAfterGrouping(query);
  absl::flat_hash_set<std::string> distinct_rows;
  Evaluator evaluator(query, work.stop);
  std::vector<Value> results;
  std::string sort_key;
  std::string row_buffer;

  for (const KeyAndGroup* key_and_group : groups) {
    const auto& [key, group] = *key_and_group;
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    COPPICE_RETURN_IF_ERROR(SetEvaluatorToGroup(group, query, evaluator, results, work.stop));
    if (!evaluator.Passes(query.having)) continue;
    if (drops_repeated_rows) {
      const bool is_new = RecordDistinctRow(query, evaluator, distinct_rows, rows.memory);
      if (!is_new) continue;
    }

    // Ties in ORDER BY go by the group's key or, for DISTINCT alone, by that of its least row.
    sort_key.clear();
    AppendOrderByKeys(query, evaluator, sort_key);
    sort_key.append(query.is_grouped() ? key : group.least_row->key());

    rows.Add(Row(sort_key, query, evaluator, row_buffer));
    COPPICE_RETURN_IF_ERROR(rows.memory.ReserveFrom(work.memory));
  }

  COPPICE_RETURN_IF_ERROR(work.CheckStop());
  return evaluator.status();
}

absl::Status Groups::SetEvaluatorToGroup(const Group& group, const Query& query,
                                         Evaluator& evaluator, std::vector<Value>& results,
                                         const std::stop_token& stop) const {
  const Entry* row = group.least_row;
  results.resize(query.aggregates.size());
  for (const Expression* aggregate : query.aggregates) {
    const Accumulator& accumulator = accumulators_[group.AccumulatorIndex(*aggregate)];
    COPPICE_ASSIGN_OR_RETURN(results[aggregate->slot], accumulator.Result(*aggregate, stop));
    if (IsMinOrMax(aggregate->op) && accumulator.row_of_min_or_max() != nullptr) {
      row = accumulator.row_of_min_or_max();
    }
  }
  evaluator.SetRow(row, results);
  return absl::OkStatus();
}

}  // namespace coppice::query
