#include "client/cli/import/csv_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "client/cli/import/csv_rows.h"
#include "client/cli/import/number_column.h"
#include "client/cli/io/json_object.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// A column that goes into the objects.
struct Field {
  std::size_t column;
  std::string label;  // Such as "name":
  std::optional<char> decimal_mark;
};

// Why the row cannot be imported, or nothing.
std::string FindProblem(const CsvRow& row, const CsvLayout& layout) {
  if (!row.problem.empty()) return row.problem;
  const std::vector<std::string>& cells = row.cells;
  const std::vector<std::string>& names = layout.names;
  if (cells.size() != names.size()) {
    // A delimiter may end the header alone, or every row but the header. In a single row, it
    // may be one that belongs inside a cell.
    const auto& longer = cells.size() > names.size() ? cells : names;
    const bool only_blanks =
        std::all_of(longer.begin() + std::min(cells.size(), names.size()), longer.end(),
                    [](const std::string& cell) { return Trim(cell).empty(); });
    if (!only_blanks || (cells.size() > names.size() && cells.size() != layout.usual_cells)) {
      return fmt::format("it has {}, and the header has {}", Plural(cells.size(), "cell"),
                         names.size());
    }
  }
  if (!std::ranges::all_of(cells, IsUtf8)) return std::string(kNotUtf8);
  if (layout.key_column >= cells.size() || Trim(cells[layout.key_column]).empty()) {
    return fmt::format("the key {} is empty", Quote(names[layout.key_column]));
  }
  if (names.size() > 1 && std::ranges::equal(cells, names, {}, Trim)) {
    return "it repeats the header";
  }
  return "";
}

// Calls `visit` on each row below the header.
absl::Status ForEachRow(const ByteFile& file, const CsvLayout& layout, const auto& visit) {
  CsvRows rows(file, layout.dialect, layout.header_line);
  if (!rows.Next()) return rows.status();
  while (rows.Next()) {
    if (absl::Status status = visit(rows.row()); !status.ok()) return status;
  }
  return rows.status();
}

absl::StatusOr<std::vector<Field>> ChooseFields(const ByteFile& file, const CsvLayout& layout,
                                                const CsvOptions& options, RecordSink& sink) {
  std::vector<ColumnProfile> columns(layout.names.size());
  absl::Status status = ForEachRow(file, layout, [&](const CsvRow& row) {
    if (FindProblem(row, layout).empty()) {
      for (std::size_t i = 0; i < std::min(columns.size(), row.cells.size()); ++i) {
        columns[i].Add(row.cells[i], row.line);
      }
    }
    return absl::OkStatus();
  });
  if (!status.ok()) return status;
  const auto types = ChooseColumnTypes(columns, layout.dialect.delimiter, options.decimal_mark);
  if (!types.ok()) return types.status();

  std::vector<Field> fields;
  const std::set<std::string> in_header(layout.names.begin(), layout.names.end());
  std::set<std::string> taken;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    std::string name = layout.names[i];
    if (name.empty() && columns[i].filled() == 0) continue;
    if (name.empty() || taken.contains(name)) {
      name = fmt::format("{}_{}", name.empty() ? "column" : name, i + 1);
      while (in_header.contains(name)) name += '_';
      sink.Warn(
          fmt::format("column {} has no name of its own, and is stored as {}", i + 1, Quote(name)));
    }
    taken.insert(name);
    const ColumnType& type = (*types)[i];
    if (!type.remark.empty() && i != layout.key_column) {
      sink.Warn(fmt::format("column {} stays text: {}", Quote(name), type.remark));
    }
    Field& field = fields.emplace_back(Field{.column = i, .decimal_mark = type.decimal_mark});
    AppendJsonString(name, field.label);
    field.label += ':';
  }
  return fields;
}

void BuildObject(const CsvRow& row, const std::vector<Field>& fields, std::string& json) {
  json.assign(1, '{');
  for (const Field& field : fields) {
    json += field.label;
    std::string_view cell;
    if (field.column < row.cells.size()) cell = row.cells[field.column];
    if (field.decimal_mark) cell = Trim(cell);
    if (cell.empty()) {
      json += "null";
    } else if (field.decimal_mark) {
      json += cell;
      std::replace(json.end() - cell.size(), json.end(), ',', '.');
    } else {
      AppendJsonString(cell, json);
    }
    json += ',';
  }
  json.back() = '}';
}

}  // namespace

absl::Status ReadCsv(const ByteFile& file, const CsvOptions& options, RecordSink& sink) {
  const absl::StatusOr<CsvLayout> layout = FindCsvLayout(file, options);
  if (!layout.ok()) return layout.status();
  if (!std::ranges::all_of(layout->names, IsUtf8)) {
    return absl::InvalidArgumentError(fmt::format("line {}: {}", layout->header_line, kNotUtf8));
  }
  if (layout->title_rows > 0) {
    sink.Warn(fmt::format("line {} is taken as the header, and what is above it is left out",
                          layout->header_line));
  }
  const auto fields = ChooseFields(file, *layout, options, sink);
  if (!fields.ok()) return fields.status();

  std::string json;
  std::string last_key;
  absl::Status status = ForEachRow(file, *layout, [&](const CsvRow& row) {
    if (const std::string problem = FindProblem(row, *layout); !problem.empty()) {
      sink.Reject(row.line, problem);
      return absl::OkStatus();
    }
    BuildObject(row, *fields, json);
    last_key = row.cells[layout->key_column];
    return sink.Add({.line = row.line, .key = last_key, .value = json});
  });
  for (const char* word : {"total", "totals", "grand total", "sum"}) {
    if (!SameName(last_key, word)) continue;
    sink.Warn(
        fmt::format("the last row, {}, looks like a sum but counts as a record", Quote(last_key)));
  }
  return status;
}

}  // namespace coppice::cli
