// The ways in which a query can be run. Execute follows the choice, and Explain describes it.
#pragma once

#include <algorithm>
#include <cstddef>

#include "storage/query/columns/column_cache.h"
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

// Whether a query that has `keys_to_read` should ask `cache`, which may be null, for its columns.
inline bool ShouldUseColumns(const Query& query, const View& view, size_t keys_to_read,
                             const ColumnCache* cache) {
  if (cache == nullptr || !cache->Accepts(view, query.fields.size())) return false;

  // A table has every key, and making it is too much to ask of a query that needs few of them.
  constexpr size_t kMostCachedKeysPerKeyRead = 8;
  if (keys_to_read * kMostCachedKeysPerKeyRead < view.contents.index.order.size()) return false;

  // A query that has no field to parse, and has to look at the entries anyway, would gain nothing.
  const auto reads_entry = [](const Expression& expression) {
    return IsColumn(expression.op) && expression.op != Op::kKey;
  };
  return !query.fields.empty() || std::ranges::none_of(query.expressions, reads_entry);
}

}  // namespace coppice::query
