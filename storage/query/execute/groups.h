// Groups of rows, for GROUP BY, aggregates and DISTINCT. Each worker has its own, and they are
// merged.
//
// A group keeps one of its rows to stand for it: that of a min or max, as in SQLite, or else the
// one with the least key. Whatever is not an aggregate is worked out on that row.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <string>
#include <vector>

#include "storage/query/execute/aggregate.h"
#include "storage/query/execute/rows.h"

namespace coppice::query {

class Groups {
 public:
  // Of the row that the evaluator is on.
  void Add(const Query& query, const Entry& row, Evaluator& evaluator);
  static Groups Join(const Query& query, Groups left, Groups right, const std::stop_token& stop);

  // A row for each group that passes HAVING and DISTINCT.
  absl::StatusOr<Rows> Finish(const Query& query, const Work& work);

  Reservation memory;

 private:
  struct Group {
    const Entry* first = nullptr;
    size_t accumulators = 0;  // The index of its first.
  };

  Group& Find(const std::string& key, const Query& query);
  absl::Status SetRow(const Group& group, const Query& query, Evaluator& evaluator,
                      std::vector<Value>& results, const std::stop_token& stop) const;

  absl::flat_hash_map<std::string, Group> groups_;
  std::vector<Accumulator> accumulators_;
  std::string key_;
};

}  // namespace coppice::query
