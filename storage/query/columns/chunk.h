// A few thousand rows of a keyspace, with a column for each cached field.
//
// The rows and the columns never change, so the tables of several revisions and of forks share
// them. Each table has its own mask of the rows that are current in its snapshot. Any threads may
// read a chunk at once.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "storage/base/types.h"
#include "storage/query/columns/column.h"
#include "storage/query/sql/source_row.h"
#include "storage/state/keyspace/entry.h"

namespace coppice::query {

// What a query may need of each row's entry, in a form that spares it a look at that entry.
struct ChunkRows {
  void Append(const Entry* entry, std::string_view key, Time deadline);

  Time DeadlineOf(size_t row) const { return row < deadlines.size() ? deadlines[row] : kNever; }
  size_t footprint_bytes() const {
    return sizeof(ChunkRows) + entries.size() * sizeof(void*) + keys.footprint_bytes() +
           deadlines.size() * sizeof(Time);
  }

  // These hold no references. The entry of a row that is not current may have been freed.
  std::vector<const Entry*> entries;
  Texts keys;
  std::vector<Time> deadlines;  // It ends with the last row that has one.
  Time earliest_deadline = kNever;
};

// A default chunk has no rows.
struct Chunk final : ParsedFields {
  size_t size() const { return rows ? rows->entries.size() : 0; }

  // The row must be current.
  SourceRow Row(size_t row) const {
    return {.entry = rows->entries[row],
            .key = rows->keys[row],
            .fields = this,
            .index_in_fields = row};
  }
  Value Field(size_t slot, size_t row) const override { return (*columns[slot])[row]; }

  // The current rows that have not expired by `clock`.
  RowMask RowsLiveAt(Time clock) const;
  // Takes the rows of these entries out of `current`. It ignores entries that it does not have.
  void Remove(std::span<const Entry* const> entries);

  // With all that it shares.
  size_t footprint_bytes() const;

  std::shared_ptr<const ChunkRows> rows;
  std::vector<std::shared_ptr<const Column>> columns;  // One for each of the table's fields.
  RowMask current;
};

}  // namespace coppice::query
