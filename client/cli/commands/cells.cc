#include "client/cli/commands/cells.h"

#include <fmt/core.h>
#include <simdjson.h>

#include <cmath>
#include <utility>

#include "client/cli/io/csv_cell.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// A real reads back as the same real. 9e999 is how JSON can say infinity.
std::string NumberText(const v1::Cell& cell) {
  if (cell.has_integer()) return std::to_string(cell.integer());
  if (std::isinf(cell.real())) return cell.real() > 0 ? "9e999" : "-9e999";
  const std::string text = fmt::format("{}", cell.real());
  return text.find_first_of(".e") == text.npos ? text + ".0" : text;
}

bool IsNull(const v1::Cell& cell) { return cell.kind_case() == v1::Cell::KIND_NOT_SET; }

std::string TableText(const v1::Cell& cell) {
  if (cell.has_text()) return cell.text();
  return IsNull(cell) ? "NULL" : NumberText(cell);
}

// The names must be escaped for JSON already.
JsonObject RowJson(const v1::QueryRow& row, const std::vector<std::string>& names) {
  JsonObject json;
  for (int i = 0; i < row.cells_size(); ++i) {
    const v1::Cell& cell = row.cells(i);
    if (cell.has_text()) {
      json.Bytes(names.at(i), cell.text());
    } else {
      json.Raw(names.at(i), IsNull(cell) ? "null" : NumberText(cell));
    }
  }
  return json;
}

}  // namespace

v1::Cell ParseCell(const std::string& text) {
  v1::Cell cell;
  cell.set_text(text);
  simdjson::dom::parser parser;
  simdjson::dom::element json;
  if (Trim(text) != text || parser.parse(text).get(json) != simdjson::SUCCESS) return cell;
  if (json.is_null()) cell.clear_kind();
  if (json.is_bool()) cell.set_integer(json.get_bool().value_unsafe() ? 1 : 0);
  if (json.is_string()) cell.set_text(std::string(json.get_string().value_unsafe()));
  if (json.type() == simdjson::dom::element_type::INT64) {
    cell.set_integer(json.get_int64().value_unsafe());
  }
  if (json.type() == simdjson::dom::element_type::DOUBLE) {
    cell.set_real(json.get_double().value_unsafe());
  }
  return cell;
}

RowPrinter::RowPrinter(Session& session, bool csv, std::vector<std::string> columns)
    : session_(session), csv_(csv), table_(session.output, columns) {
  v1::QueryRow header;
  for (std::string& name : columns) {
    std::string quoted;
    AppendJsonString(name, quoted);
    json_names_.push_back(quoted.substr(1, quoted.size() - 2));
    header.add_cells()->set_text(std::move(name));
  }
  if (csv) WriteCsv(header);
}

void RowPrinter::Add(const v1::QueryRow& row) {
  if (csv_) {
    WriteCsv(row);
  } else if (session_.settings.json) {
    session_.Report(RowJson(row, json_names_));
  } else {
    std::vector<std::string> texts;
    for (const v1::Cell& cell : row.cells()) texts.push_back(TableText(cell));
    table_.Add(std::move(texts));
  }
}

void RowPrinter::WriteCsv(const v1::QueryRow& row) {
  std::string line;
  for (int i = 0; i < row.cells_size(); ++i) {
    const v1::Cell& cell = row.cells(i);
    if (i > 0) line += ',';
    if (!IsNull(cell)) line += cell.has_text() ? CsvCell(cell.text()) : NumberText(cell);
  }
  // An empty line would be no row at all.
  if (line.empty()) line = "\"\"";
  session_.output.Line(session_.output.terminal() ? EscapeControls(line) : line);
}

}  // namespace coppice::cli
