#include "storage/query/execute/groups.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <utility>

#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

void AppendColumns(const Query& query, Evaluator& evaluator, std::string& key) {
  for (const Query::Column& column : query.columns) evaluator.AppendKey(*column.expression, key);
}

}  // namespace

Groups::Group& Groups::Find(const std::string& key, const Query& query) {
  const auto [place, is_new] = groups_.try_emplace(key);
  if (is_new) {
    place->second.accumulators = accumulators_.size();
    accumulators_.resize(accumulators_.size() + query.aggregates.size());
    memory.Add(key.size() + 2 * (sizeof(*place) + query.aggregates.size() * sizeof(Accumulator)));
  }
  return place->second;
}

void Groups::Add(const Query& query, const Entry& row, Evaluator& evaluator) {
  key_.clear();
  if (!query.is_grouped()) AppendColumns(query, evaluator, key_);
  for (const Expression* term : query.group_by) evaluator.AppendKey(*term, key_);
  Group& group = Find(key_, query);
  if (group.first == nullptr || row.key() < group.first->key()) group.first = &row;
  for (const Expression* aggregate : query.aggregates) {
    const Value value =
        aggregate->operands.empty() ? Value::Integer(1) : evaluator.Evaluate((*aggregate)[0]);
    accumulators_[group.accumulators + aggregate->slot].Add(*aggregate, value, row, memory);
  }
}

Groups Groups::Join(const Query& query, Groups left, Groups right, const std::stop_token& stop) {
  if (left.groups_.size() < right.groups_.size()) std::swap(left, right);
  for (const auto& [key, theirs] : right.groups_) {
    if (stop.stop_requested()) break;
    Group& group = left.Find(key, query);
    if (group.first == nullptr || theirs.first->key() < group.first->key())
      group.first = theirs.first;
    for (const Expression* aggregate : query.aggregates) {
      left.accumulators_[group.accumulators + aggregate->slot].Merge(
          *aggregate, right.accumulators_[theirs.accumulators + aggregate->slot], stop);
    }
  }
  left.memory.Absorb(right.memory);
  return left;
}

absl::Status Groups::SetRow(const Group& group, const Query& query, Evaluator& evaluator,
                            std::vector<Value>& results, const std::stop_token& stop) const {
  const Entry* row = group.first;
  results.resize(query.aggregates.size());
  for (const Expression* aggregate : query.aggregates) {
    const Accumulator& accumulator = accumulators_[group.accumulators + aggregate->slot];
    COPPICE_ASSIGN_OR_RETURN(results[aggregate->slot], accumulator.Result(*aggregate, stop));
    if (aggregate->op >= Op::kMin && accumulator.source() != nullptr) row = accumulator.source();
  }
  evaluator.SetRow(row, results);
  return absl::OkStatus();
}

absl::StatusOr<Rows> Groups::Finish(const Query& query, const Work& work) {
  // Aggregates of no rows at all still make one.
  if (query.is_grouped() && query.group_by.empty()) Find({}, query);
  std::vector<const std::pair<const std::string, Group>*> groups;
  groups.reserve(groups_.size());
  for (const auto& group : groups_) groups.push_back(&group);

  // Of equal rows the first group's stays, so one worker takes them all, in order.
  const bool thins = query.distinct && query.is_grouped();
  if (thins) {
    const auto by_key = [](const auto* a, const auto* b) { return a->first < b->first; };
    COPPICE_RETURN_IF_ERROR(SortUnlessStopped(groups, work.stop, by_key));
  }
  absl::flat_hash_set<std::string> seen;
  const auto finish = [&](Rows& rows, size_t begin, size_t end) -> absl::Status {
    Evaluator evaluator(query, work.stop);
    std::vector<Value> results;
    std::string order;
    std::string buffer;
    for (const auto* pair : std::span(groups).first(end).subspan(begin)) {
      const auto& [key, group] = *pair;
      COPPICE_RETURN_IF_ERROR(work.CheckStop());
      COPPICE_RETURN_IF_ERROR(SetRow(group, query, evaluator, results, work.stop));
      if (!evaluator.Holds(query.having)) continue;
      order.clear();
      if (thins) {
        AppendColumns(query, evaluator, order);
        rows.memory.Add(order.size() + 64);
        if (!seen.insert(std::exchange(order, {})).second) continue;
      }
      AppendOrder(query, evaluator, order);
      rows.Add(
          {order.append(query.is_grouped() ? key : group.first->key()), query, evaluator, buffer});
      COPPICE_RETURN_IF_ERROR(rows.memory.Check(work.memory));
    }
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    return evaluator.status();
  };
  if (!thins)
    return work.scheduler.TryReduce<Rows>(groups.size(), finish, Rows::Join, {.stop = work.stop});
  Rows rows;
  COPPICE_RETURN_IF_ERROR(finish(rows, 0, groups.size()));
  return rows;
}

}  // namespace coppice::query
