// Makes the table of a snapshot from another table, or from nothing. It reads only the entries that
// differ between the two snapshots, and the fields that the other table lacks. All else is shared.
//
// A builder is for one thread, and for one table. It works in parallel on the query's scheduler.
#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "storage/query/columns/chunk_budget.h"
#include "storage/query/columns/table.h"
#include "storage/query/work.h"
#include "storage/query/worker_pool.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

class TableBuilder {
 public:
  struct Options {
    size_t rows_per_part = 0;  // On average, at most, in a table that is made from nothing.
    TableRoom room;
  };

  // Whether a table for `key_count` keys can be made from `base`, whose parts it would take over.
  static bool HasFittingParts(const ColumnTable& base, size_t key_count, size_t rows_per_part);

  // `base` may be null. It, `contents` and `work` must outlive the builder.
  TableBuilder(const ColumnTable* base, const Contents& contents, std::vector<JsonPath> fields,
               Options options, const Work& work);
  ~TableBuilder();

  // Both steps fail with RESOURCE_EXHAUSTED if there is no room.
  //
  // Builds the first part, which is a fair sample, and fails if the whole would be too large.
  absl::Status BuildSample();
  // Builds the other parts.
  absl::StatusOr<std::shared_ptr<const ColumnTable>> Finish();

  // How many rows were added or removed. A replacement counts as both.
  size_t changed_rows() const { return changed_rows_.load(); }
  // The size of the entries that the base's snapshot has and the new one has not.
  size_t outdated_entry_bytes() const { return outdated_entry_bytes_.load(); }

 private:
  class PartBuilder;

  absl::Status BuildPart(size_t number);

  const ColumnTable* const base_;
  const CtrieSnapshot<Entry> base_entries_;
  const TableRoom room_;
  const Work& work_;

  ColumnTable table_;
  // For each of the table's fields, its index among the base's, if it is there.
  std::vector<std::optional<size_t>> base_columns_;
  std::vector<JsonPath> new_fields_;  // Those that are not.

  WorkerPool<PartBuilder> part_builders_;
  std::atomic<size_t> changed_rows_{0};
  std::atomic<size_t> outdated_entry_bytes_{0};
};

}  // namespace coppice::query
