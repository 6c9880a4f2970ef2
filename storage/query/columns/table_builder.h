// Makes the table of a snapshot from another table, or from nothing. It reads only the entries that
// differ between the two snapshots, and the fields that the other table lacks. All else is shared.
//
// A builder is for one thread, and for one table. It works in parallel on the query's scheduler.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <atomic>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "storage/query/columns/table.h"
#include "storage/query/work.h"
#include "storage/query/worker_pool.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice::query {

// Counts the memory of tables, and what they share only once. Any thread may call it. It must
// outlive all that it counts.
class TableMemory {
 public:
  size_t bytes() const { return bytes_.load(); }

  // Counts the object for as long as it lives.
  template <class T>
  std::shared_ptr<const T> Share(T object) {
    const size_t bytes = object.footprint_bytes();
    auto owned = std::make_unique<const T>(std::move(object));
    bytes_ += bytes;
    return {owned.release(), [this, bytes](const T* unused) {
              bytes_ -= bytes;
              delete unused;
            }};
  }

 private:
  std::atomic<size_t> bytes_{0};
};

class TableBuilder {
 public:
  struct Limits {
    size_t rows_per_part = 0;  // On average, at most, in a table that is made from nothing.
    size_t table_bytes = 0;
  };

  // Whether a table for `key_count` keys can be made from `base`, whose parts it would take over.
  static bool HasFittingParts(const ColumnTable& base, size_t key_count, Limits limits);

  // `base` may be null. All the arguments must outlive the builder.
  TableBuilder(const ColumnTable* base, const Contents& contents, std::vector<JsonPath> fields,
               Limits limits, TableMemory& memory, const Work& work);
  ~TableBuilder();

  // Builds the first part, which is a fair sample, and fails if the whole would be over the limit.
  absl::Status BuildSample();
  // Builds the other parts. After each it calls `make_room`, from any thread, and fails if that
  // returns false.
  absl::StatusOr<std::shared_ptr<const ColumnTable>> Finish(absl::FunctionRef<bool()> make_room);

  // How many rows were added or removed. A replacement counts as both.
  size_t changed_rows() const { return changed_rows_.load(); }
  // The size of the entries that the base's snapshot has and the new one has not.
  size_t outdated_entry_bytes() const { return outdated_entry_bytes_.load(); }

 private:
  class PartBuilder;

  absl::Status BuildPart(size_t number);

  const ColumnTable* const base_;
  const CtrieSnapshot<Entry> base_entries_;
  const Limits limits_;
  TableMemory& memory_;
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
