// Explain, which describes the steps of Execute in the order in which a row goes through them.
#include <fmt/core.h>

#include <optional>

#include "storage/query/execute/execution.h"
#include "storage/query/execute/strategy.h"
#include "storage/query/plan/planner.h"

namespace coppice::query {
namespace {

void ExplainReading(const Query& query, const View& view, unsigned workers,
                    const ColumnCache* cache, std::vector<std::string>& lines) {
  const size_t key_count = view.contents.index.order.size();
  const std::optional<KeyPlan> plan = PlanKeys(query, view.contents);
  if (plan) {
    plan->Explain(/*indent=*/"", lines);
  } else {
    lines.push_back(fmt::format("full scan ({} keys)", key_count));
  }
  ExplainUnbuiltIndexes(query, view.contents, lines);

  const bool streams = ChooseStrategy(query) == Strategy::kStreamInKeyOrder;
  lines.push_back(
      fmt::format("read on {} workers{}", workers, streams ? ", streaming in key order" : ""));
  if (ShouldUseColumns(query, view, plan ? plan->max_keys : key_count, cache)) {
    if (!streams) {
      lines.emplace_back("use cached columns, if they fit");
    } else if (query.where != nullptr) {
      lines.emplace_back("use cached columns, if they fit and few rows pass");
    }
  }
  if (query.where != nullptr) lines.push_back(fmt::format("filter: {}", query.where->source));
}

void ExplainGrouping(const Query& query, std::vector<std::string>& lines) {
  for (const Expression* term : query.group_by) {
    lines.push_back(fmt::format("group by: {}", term->source));
  }
  for (const Expression* aggregate : query.aggregates) {
    lines.push_back(fmt::format("aggregate: {}", aggregate->source));
  }
  if (query.having != nullptr) {
    lines.push_back(fmt::format("filter groups: {}", query.having->source));
  }
  if (query.distinct) lines.emplace_back("remove repeated rows");
}

void ExplainOutput(const Query& query, std::vector<std::string>& lines) {
  const Strategy strategy = ChooseStrategy(query);
  const bool has_limit = query.limit != Query::kNoLimit;
  if (strategy == Strategy::kSortRows && has_limit) {
    lines.emplace_back("sort, keeping only the first");
  } else if (strategy != Strategy::kStreamInKeyOrder) {
    lines.emplace_back("sort");
  }

  if (query.offset > 0) lines.push_back(fmt::format("skip {} rows", query.offset));
  if (has_limit) lines.push_back(fmt::format("stop after {} rows", query.limit));
}

}  // namespace

std::vector<std::string> Explain(const Query& query, const View& view, unsigned workers,
                                 const ColumnCache* cache) {
  std::vector<std::string> lines;
  ExplainReading(query, view, workers, cache, lines);
  ExplainGrouping(query, lines);
  ExplainOutput(query, lines);
  return lines;
}

}  // namespace coppice::query
