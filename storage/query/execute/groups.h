// Groups of rows, for GROUP BY, aggregates and DISTINCT. Each worker fills a Groups of its own, and
// then they are joined. A query that has only DISTINCT is grouped by all its columns.
//
// One of a group's rows stands for it: the row of a min or max, as in SQLite, or else the one with
// the least key. Whatever is not an aggregate is evaluated on that row.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/status/statusor.h>

#include <span>
#include <stop_token>
#include <string>
#include <vector>

#include "storage/query/execute/accumulator.h"
#include "storage/query/execute/rows.h"

namespace coppice::query {

// Every call must pass the same query.
class Groups {
 public:
  // Adds `row` to its group. The evaluator must be on that row, and the row must outlive this.
  void Add(const Query& query, const Entry& row, Evaluator& evaluator);

  // A stop request leaves the result incomplete.
  static Groups Join(const Query& query, Groups left, Groups right, const std::stop_token& stop);

  // Returns a result row for each group that passes HAVING and DISTINCT. They are not sorted yet.
  absl::StatusOr<Rows> Finish(const Query& query, const Work& work);

  Reservation memory;

 private:
  struct Group {
    void NoteRow(const Entry& row) {
      if (least_row == nullptr || row.key() < least_row->key()) least_row = &row;
    }

    // Where the group's accumulator for this aggregate is in `accumulators_`.
    size_t AccumulatorIndex(const Expression& aggregate) const {
      return first_accumulator + aggregate.slot;
    }

    // The row with the least key. It is null in the one group that aggregates make of no rows.
    const Entry* least_row = nullptr;
    size_t first_accumulator = 0;
  };

  // A group's key is the sort keys of the values that it is grouped by, one after another.
  using GroupsByKey = absl::flat_hash_map<std::string, Group>;
  using KeyAndGroup = GroupsByKey::value_type;

  Group& FindOrAddGroup(const std::string& key, const Query& query);

  // Appends the result rows of these groups. It only reads this, so workers may call it at once.
  absl::Status AppendRows(std::span<const KeyAndGroup* const> groups, const Query& query,
                          const Work& work, Rows& rows) const;
  // Puts the evaluator on the row that stands for the group, with the aggregates' results, which it
  // stores in `results`.
  absl::Status SetEvaluatorToGroup(const Group& group, const Query& query, Evaluator& evaluator,
                                   std::vector<Value>& results, const std::stop_token& stop) const;

  GroupsByKey groups_;
  // Each group has a run of these, with one for each of Query::aggregates.
  std::vector<Accumulator> accumulators_;
  // Add builds each row's group key here, to save an allocation.
  std::string key_buffer_;
};

}  // namespace coppice::query
