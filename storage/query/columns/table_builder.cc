#include "storage/query/columns/table_builder.h"

#include <algorithm>
#include <bit>
#include <initializer_list>

#include "scheduler/cache_line.h"
#include "storage/base/status_macros.h"
#include "storage/state/json/field_reader.h"
#include "storage/state/keyspace/entry_scan.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice::query {
namespace {

// A table is made anew, with other parts, once its keys have grown or shrunk by these factors.
constexpr size_t kMostGrowthOfParts = 2;
constexpr size_t kMostShrinkageOfParts = 8;

// A part's two chunks are merged once the masked and the recent rows are a certain share of it.
// That share differs from part to part, so that no one query has to merge them all.
constexpr double kLeastShareToMerge = 0.1;
constexpr double kMostShareToMerge = 0.4;

size_t PartCountFor(size_t key_count, size_t rows_per_part) {
  return std::bit_ceil((key_count + rows_per_part - 1) / rows_per_part);
}

absl::Status TableIsTooLarge() {
  return absl::ResourceExhaustedError("the columns do not fit in their cache");
}

size_t BytesOfEntries(std::span<const Entry* const> entries) {
  for (const Entry* entry : entries) PrefetchLine(entry);
  size_t bytes = 0;
  for (const Entry* entry : entries) bytes += entry->key().size() + entry->value().size();
  return bytes;
}

// Fills a column for each of some fields, from one value after another.
class ColumnFiller {
 public:
  ColumnFiller(FieldReader& reader, size_t field_count, size_t rows)
      : reader_(reader), fields_(field_count) {
    columns_.reserve(field_count);
    for (size_t i = 0; i < field_count; ++i) columns_.emplace_back(rows);
  }

  // Returns false, and stores nothing, if the budget refuses. `key_bytes` is for the chunk's keys.
  [[nodiscard]] bool TryRead(size_t row, const Entry& entry, size_t key_bytes,
                             ChunkBudget& budget) {
    if (!fields_.empty()) reader_.Read(entry.value(), fields_);

    ChunkBudget::TextUse held{.bytes = key_bytes};
    size_t row_text_bytes = 0;
    for (size_t i = 0; i < fields_.size(); ++i) {
      held.bytes += columns_[i].text_bytes();
      held.dictionary_entries += columns_[i].text_count();
      row_text_bytes += fields_[i].text.size();
    }
    if (!budget.TryAddRow(held, row_text_bytes)) return false;

    for (size_t i = 0; i < fields_.size(); ++i) columns_[i].Set(row, fields_[i]);
    return true;
  }

  std::span<ColumnBuilder> columns() { return columns_; }

 private:
  FieldReader& reader_;
  std::vector<Value> fields_;
  std::vector<ColumnBuilder> columns_;
};

}  // namespace

// What one worker needs to build one part after another.
class TableBuilder::PartBuilder {
 public:
  explicit PartBuilder(TableBuilder& builder)
      : builder_(builder),
        table_(builder.table_),
        memory_(builder.room_.memory),
        reader_of_all_(table_.fields, builder.work_.stop),
        reader_of_new_(builder.new_fields_, builder.work_.stop) {}

  absl::Status Build(size_t number) {
    const auto [removed, added] =
        CtrieDiff<Entry>::OfPart(builder_.base_entries_, table_.entries,
                                 {.bits = std::countr_zero(table_.parts.size()), .number = number});
    builder_.changed_rows_ += removed.size() + added.size();
    builder_.outdated_entry_bytes_ += BytesOfEntries(removed);

    auto& [settled, recent] = table_.parts[number];
    if (builder_.base_ != nullptr) {
      const ColumnTable::Part& old = builder_.base_->parts[number];
      COPPICE_ASSIGN_OR_RETURN(settled, TakeOver(old.settled, removed));
      COPPICE_ASSIGN_OR_RETURN(recent, TakeOver(old.recent, removed));
    }

    const size_t masked_rows = settled.size() - settled.current.Count();
    const size_t untidy_rows = masked_rows + recent.current.Count() + added.size();
    if (untidy_rows > settled.size() * ShareToMerge(number)) {
      COPPICE_ASSIGN_OR_RETURN(settled, Combine({&settled, &recent}, added));
      recent = Chunk();
    } else if (!added.empty()) {
      COPPICE_ASSIGN_OR_RETURN(recent, Combine({&recent}, added));
    }
    return absl::OkStatus();
  }

 private:
  double ShareToMerge(size_t number) const {
    return kLeastShareToMerge +
           (kMostShareToMerge - kLeastShareToMerge) * number / table_.parts.size();
  }

  // Returns a chunk of the base without the removed entries, and with the table's fields.
  absl::StatusOr<Chunk> TakeOver(const Chunk& old, std::span<const Entry* const> removed) {
    Chunk chunk;
    chunk.rows = old.rows;
    chunk.current = old.current;
    chunk.Remove(removed);
    if (chunk.current.empty()) return Chunk();

    std::vector<std::shared_ptr<const Column>> new_columns;
    if (!builder_.new_fields_.empty()) {
      COPPICE_ASSIGN_OR_RETURN(new_columns, ReadNewFields(chunk));
    }

    auto new_column = new_columns.begin();
    chunk.columns.reserve(table_.fields.size());
    for (const std::optional<size_t> base_column : builder_.base_columns_) {
      if (base_column) {
        chunk.columns.push_back(old.columns[*base_column]);
      } else {
        chunk.columns.push_back(std::move(*new_column));
        ++new_column;
      }
    }
    return chunk;
  }

  absl::StatusOr<std::vector<std::shared_ptr<const Column>>> ReadNewFields(const Chunk& chunk) {
    const std::vector<uint32_t> rows = chunk.current.List();
    std::vector<const Entry*> entries;
    entries.reserve(rows.size());
    for (const size_t row : rows) entries.push_back(chunk.rows->entries[row]);

    const size_t field_count = builder_.new_fields_.size();
    ChunkBudget budget(builder_.room_, {.parts_of_table = table_.parts.size(),
                                        .rows = chunk.size(),
                                        .columns = field_count,
                                        .rows_to_read = rows.size()});
    if (!budget.TryBegin(/*copied_bytes=*/0)) return TableIsTooLarge();
    ColumnFiller filler(reader_of_new_, field_count, chunk.size());

    auto row = rows.begin();
    COPPICE_RETURN_IF_ERROR(ReadEach(entries, [&](const Entry& entry) {
      const bool fits = filler.TryRead(*row, entry, /*key_bytes=*/0, budget);
      ++row;
      return fits;
    }));
    return ShareColumns(filler);
  }

  // Returns a chunk with the current rows of the sources, and then rows for the added entries.
  absl::StatusOr<Chunk> Combine(std::initializer_list<const Chunk*> sources,
                                std::span<const Entry* const> added) {
    size_t size = added.size();
    size_t source_bytes = 0;
    for (const Chunk* source : sources) {
      size += source->current.Count();
      source_bytes += source->footprint_bytes();
    }
    ChunkBudget budget(builder_.room_, {.parts_of_table = table_.parts.size(),
                                        .rows = size,
                                        .columns = table_.fields.size(),
                                        .rows_to_read = added.size()});
    if (!budget.TryBegin(source_bytes)) return TableIsTooLarge();

    ChunkRows rows;
    rows.entries.reserve(size);
    ColumnFiller filler(reader_of_all_, table_.fields.size(), size);

    for (const Chunk* source : sources) {
      for (size_t i = 0; i < source->columns.size(); ++i) {
        filler.columns()[i].CopyFrom(*source->columns[i], source->current, rows.entries.size());
      }
      source->current.ForEach([&](size_t row) {
        const ChunkRows& old = *source->rows;
        rows.Append(old.entries[row], old.keys[row], old.DeadlineOf(row));
      });
    }

    COPPICE_RETURN_IF_ERROR(ReadEach(added, [&](const Entry& entry) {
      const size_t row = rows.entries.size();
      rows.Append(&entry, entry.key(), entry.expires_at());
      return filler.TryRead(row, entry, rows.keys.footprint_bytes(), budget);
    }));

    rows.keys.ShrinkToFit();
    rows.deadlines.shrink_to_fit();
    Chunk chunk;
    chunk.rows = memory_.Share(std::move(rows));
    chunk.current = RowMask::AllOf(size);
    chunk.columns = ShareColumns(filler);
    return chunk;
  }

  // Calls `try_read(const Entry&)` for each entry, until it finds no room or a stop is requested.
  template <class TryRead>
  absl::Status ReadEach(std::span<const Entry* const> entries, const TryRead& try_read) const {
    bool fits = true;
    ForEachPrefetched(entries, [&](const Entry& entry) {
      fits = try_read(entry);
      return fits && !builder_.work_.stop.stop_requested();
    });
    return fits ? builder_.work_.CheckStop() : TableIsTooLarge();
  }

  std::vector<std::shared_ptr<const Column>> ShareColumns(ColumnFiller& filler) {
    std::vector<std::shared_ptr<const Column>> columns;
    columns.reserve(filler.columns().size());
    for (ColumnBuilder& column : filler.columns()) {
      columns.push_back(memory_.Share(std::move(column).Finish()));
    }
    return columns;
  }

  TableBuilder& builder_;
  ColumnTable& table_;
  TableMemory& memory_;
  FieldReader reader_of_all_;
  FieldReader reader_of_new_;
};

bool TableBuilder::HasFittingParts(const ColumnTable& base, size_t key_count,
                                   size_t rows_per_part) {
  const size_t best_count = PartCountFor(key_count, rows_per_part);
  return best_count <= base.parts.size() * kMostGrowthOfParts &&
         best_count * kMostShrinkageOfParts > base.parts.size();
}

TableBuilder::TableBuilder(const ColumnTable* base, const Contents& contents,
                           std::vector<JsonPath> fields, Options options, const Work& work)
    : base_(base),
      base_entries_(base != nullptr ? base->entries : Contents::Empty().entries),
      room_(std::move(options.room)),
      work_(work),
      table_{.entries = contents.entries, .fields = std::move(fields)},
      part_builders_([this] { return std::make_unique<PartBuilder>(*this); }) {
  if (base == nullptr) {
    table_.parts.resize(PartCountFor(contents.index.order.size(), options.rows_per_part));
    return;
  }

  table_.parts.resize(base->parts.size());
  for (const JsonPath& field : table_.fields) {
    const auto found = std::ranges::find(base->fields, field);
    if (found != base->fields.end()) {
      base_columns_.emplace_back(found - base->fields.begin());
    } else {
      base_columns_.emplace_back();
      new_fields_.push_back(field);
    }
  }
}

TableBuilder::~TableBuilder() = default;

absl::Status TableBuilder::BuildPart(size_t number) {
  COPPICE_RETURN_IF_ERROR(work_.CheckStop());
  return part_builders_.Lend([number](PartBuilder& builder) { return builder.Build(number); });
}

absl::Status TableBuilder::BuildSample() {
  COPPICE_RETURN_IF_ERROR(BuildPart(0));
  const ColumnTable::Part& sample = table_.parts.front();
  const size_t sample_bytes = sample.settled.footprint_bytes() + sample.recent.footprint_bytes();
  if (sample_bytes > room_.table_bytes / table_.parts.size()) return TableIsTooLarge();
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<const ColumnTable>> TableBuilder::Finish() {
  constexpr size_t kSampledParts = 1;
  const auto build_parts = [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      COPPICE_RETURN_IF_ERROR(BuildPart(kSampledParts + i));
    }
    return absl::OkStatus();
  };
  COPPICE_RETURN_IF_ERROR(work_.scheduler.TryFor(table_.parts.size() - kSampledParts, build_parts,
                                                 {.stop = work_.stop}));

  std::shared_ptr<const ColumnTable> table = room_.memory.Share(std::move(table_));
  if (!room_.make_room()) return TableIsTooLarge();
  return table;
}

}  // namespace coppice::query
