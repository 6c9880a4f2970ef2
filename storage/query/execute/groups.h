// Groups of rows, for GROUP BY, aggregates and DISTINCT. Each worker fills a Groups of its own, and
// then they are joined. A query that has only DISTINCT is grouped by all its columns.
//
// One of a group's rows stands for it: the row of a min or max, as in SQLite, or else the one with
// the least key. Whatever is not an aggregate is evaluated on that row.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "storage/query/columns/dictionary.h"
#include "storage/query/execute/accumulator.h"
#include "storage/query/execute/batch.h"
#include "storage/query/execute/rows.h"

namespace coppice::query {

// All that its rows point to must outlive it.
class Groups {
 public:
  Groups(const Query& query, const Work& work);

  // These make it a gatherer; see gather.h.
  absl::Status AddRow(Evaluator& evaluator);
  std::vector<const Expression*> BatchTerms() const;
  absl::Status AddBatch(const Batch& batch, Evaluator& evaluator);
  void Absorb(Groups&& other);

  // Returns a result row for each group that passes HAVING and DISTINCT. They are not sorted yet.
  absl::StatusOr<Rows> Finish();

 private:
  // Groups are numbered from 0, as they first come.
  using GroupNumber = uint32_t;

  // A group's key is the sort keys of the values that it is grouped by, one after another.
  GroupNumber FindOrAddGroup(HashedKey key);

  // Whether a row with this key comes before all that the group has had.
  bool WouldBeLeastRow(GroupNumber group, std::string_view row_key) const {
    return !least_rows_[group].exists() || row_key < least_rows_[group].key;
  }
  size_t AccumulatorIndex(GroupNumber group, const Expression& aggregate) const {
    return group * query_.aggregates.size() + aggregate.slot;
  }

  // The steps of AddBatch, in groups_batch.cc. `groups` has the group of each of `rows`.
  absl::StatusOr<std::vector<GroupNumber>> FindGroups(const Batch& batch,
                                                      std::span<const uint32_t> rows);
  // Like FindGroups, with a lookup for each row.
  absl::StatusOr<std::vector<GroupNumber>> LookUpGroups(const Batch& batch,
                                                        std::span<const uint32_t> rows);
  void NoteLeastRows(const Batch& batch, std::span<const uint32_t> rows,
                     std::span<const GroupNumber> groups);
  void Accumulate(const Expression& aggregate, const Batch& batch, std::span<const uint32_t> rows,
                  std::span<const GroupNumber> groups);

  // Appends the result rows of these groups. It only reads this, so workers may call it at once.
  absl::Status AppendRows(std::span<const GroupNumber> groups, Rows& rows) const;
  // Puts the evaluator on the row that stands for the group, with the aggregates' results, which it
  // stores in `results`.
  absl::Status SetEvaluatorToGroup(GroupNumber group, Evaluator& evaluator,
                                   std::vector<Value>& results) const;

  const Query& query_;
  const Work& work_;
  std::vector<const Expression*> terms_;  // What the rows are grouped by.
  // Whether the result shows nothing of a group's row but the values of those terms.
  const bool shows_only_terms_;

  Dictionary keys_;  // A key's code is the number of its group.
  // Each group's row with the least key. None exists in the group that aggregates make of no rows.
  std::vector<SourceRow> least_rows_;
  // Each group has a run of these, with one for each of Query::aggregates.
  std::vector<Accumulator> accumulators_;
  Reservation memory_;

  // Each row's group key is built here, to save an allocation.
  std::string key_buffer_;
};

}  // namespace coppice::query
