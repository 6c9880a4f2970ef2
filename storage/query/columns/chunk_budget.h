// Decides, row by row, whether a chunk that is being built may grow. Even one chunk can be larger
// than the whole cache, since a value may have megabytes. So its memory is counted before it is
// taken, and it is given up as soon as the table is unlikely to fit.
//
// A budget is for one thread, and for one chunk.
#pragma once

#include <cstddef>
#include <functional>

#include "storage/query/columns/column.h"
#include "storage/query/columns/table_memory.h"

namespace coppice::query {

// The room that a table has.
struct TableRoom {
  TableMemory& memory;
  size_t table_bytes = 0;  // For the whole table, with all that it shares.
  // Returns whether `memory` is within its present limit, after freeing what it can. It is called
  // for each row, from any thread.
  std::function<bool()> make_room;
};

class ChunkBudget {
 public:
  struct Shape {
    size_t parts_of_table = 0;
    size_t rows = 0;
    size_t columns = 0;
    size_t rows_to_read = 0;  // The others are copied from older chunks, or are masked.
  };

  // The texts that a chunk has, or is about to get.
  struct TextUse {
    size_t bytes = 0;
    size_t dictionary_entries = 0;
  };

  ChunkBudget(const TableRoom& room, Shape shape)
      : room_(room), shape_(shape), charge_(room.memory) {}

  // Call this before the columns are made, with what will be copied into them.
  [[nodiscard]] bool TryBegin(size_t copied_bytes) { return TryHold({.bytes = copied_bytes}); }

  // Call this before each row that was read is stored. `held` is without that row.
  [[nodiscard]] bool TryAddRow(TextUse held, size_t row_text_bytes) {
    if (rows_read_ == 0) copied_bytes_ = held.bytes;
    if (IsTableUnlikelyToFit(held.bytes - copied_bytes_)) return false;
    ++rows_read_;
    held.bytes += row_text_bytes;
    return TryHold(held);
  }

 private:
  // Text is there twice while it moves to a larger buffer, and in the end to one that fits.
  static constexpr size_t kCopiesOfText = 2;
  // The first rows overstate a chunk whose texts repeat, or that has one long text. So nothing is
  // concluded before this many rows, nor before they have taken one share of the table's room.
  static constexpr size_t kFewestRowsToJudge = 16;
  static constexpr size_t kSharesOfRoom = 16;

  bool TryHold(TextUse texts) {
    const size_t bytes_per_row = sizeof(void*) + shape_.columns * Column::kBytesPerRow;
    charge_.RaiseTo(shape_.rows * bytes_per_row + texts.bytes * kCopiesOfText +
                    texts.dictionary_entries * Dictionary::kBytesPerText);
    return room_.make_room();
  }

  bool IsTableUnlikelyToFit(size_t bytes_read) const {
    if (rows_read_ < kFewestRowsToJudge || bytes_read < room_.table_bytes / kSharesOfRoom) {
      return false;
    }
    const size_t expected_bytes = copied_bytes_ + bytes_read / rows_read_ * shape_.rows_to_read;
    return expected_bytes > room_.table_bytes / shape_.parts_of_table;
  }

  const TableRoom& room_;
  const Shape shape_;
  TableMemory::Charge charge_;
  size_t rows_read_ = 0;
  size_t copied_bytes_ = 0;
};

}  // namespace coppice::query
