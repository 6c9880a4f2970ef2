// The ways in which a query can be run. Execute follows the choice, and Explain describes it.
#pragma once

#include "storage/query/sql/syntax.h"

namespace coppice::query {

enum class Strategy {
  // The result is in key order, or its reverse, so rows are sent as they are found.
  kStreamInKeyOrder,
  // Rows are gathered and then sorted. With a LIMIT, only those that may be within it are kept.
  kSortRows,
  // Rows are gathered into groups, and the groups' rows are then sorted.
  kGroupAndSort,
};

inline Strategy ChooseStrategy(const Query& query) {
  if (query.is_grouped() || query.distinct) return Strategy::kGroupAndSort;

  // Keys are unique, so the terms of ORDER BY that follow `_key` never matter.
  const bool is_in_key_order =
      query.order_by.empty() || query.order_by.front().expression->op == Op::kKey;
  return is_in_key_order ? Strategy::kStreamInKeyOrder : Strategy::kSortRows;
}

}  // namespace coppice::query
