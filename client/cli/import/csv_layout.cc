#include "client/cli/import/csv_layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <span>
#include <utility>

#include "client/cli/io/line_reader.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::size_t kSampleRows = 100;
constexpr std::size_t kSampleBytes = 1 << 20;

std::size_t FilledCells(const CsvRow& row) {
  return std::ranges::count_if(row.cells, [](const auto& cell) { return !Trim(cell).empty(); });
}

// The most frequent number of cells; of two, the one that gets there first.
std::size_t UsualCells(std::span<const CsvRow> rows) {
  std::map<std::size_t, std::size_t> counts = {{0, 0}};
  std::size_t usual = 0;
  for (const CsvRow& row : rows) {
    if (!row.problem.empty()) continue;
    const std::size_t cells = row.cells.size();
    ++counts[cells];
    if (counts[cells] > counts[usual]) usual = cells;
  }
  return usual;
}

// The cells that are exactly `name` or, if none is, those that are nearly.
std::vector<std::size_t> FindName(const CsvRow& row, const std::string& name) {
  std::vector<std::size_t> exact;
  std::vector<std::size_t> near;
  for (std::size_t i = 0; i < row.cells.size(); ++i) {
    if (Trim(row.cells[i]) == Trim(name)) exact.push_back(i);
    if (SameName(row.cells[i], name)) near.push_back(i);
  }
  return exact.empty() ? near : exact;
}

// The top of the file, as one delimiter splits it.
struct Sample {
  CsvDialect dialect;
  std::vector<CsvRow> rows;
  // The row that names the key.
  std::optional<std::size_t> header;

  // The best delimiter is one that reveals a header and, of those, the one that gives most cells.
  std::pair<bool, std::size_t> Merit() const {
    return {header.has_value(), header ? rows[*header].cells.size() : UsualCells(rows)};
  }
};

std::optional<std::size_t> FindHeader(std::span<const CsvRow> rows, const CsvOptions& options) {
  std::optional<std::size_t> header;
  std::size_t widest_above = 0;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const std::size_t filled = FilledCells(rows[i]);
    // Below a row as full as itself, a row is data that happens to hold the name.
    if ((filled > widest_above || widest_above <= 1) && !FindName(rows[i], options.key).empty()) {
      if (filled > 1) return i;
      // A lone name is a title, if a fuller header follows.
      if (!header) header = i;
    }
    if (options.header_line) break;
    const bool comment = filled > 0 && rows[i].cells[0].starts_with("# ");
    if (!comment) widest_above = std::max(widest_above, filled);
  }
  return header;
}

absl::StatusOr<Sample> TakeSample(const ByteFile& file, const CsvDialect& dialect,
                                  std::uint64_t first_line, const CsvOptions& options) {
  Sample sample{.dialect = dialect};
  CsvRows rows(file, dialect, first_line);
  std::size_t bytes = 0;
  while (sample.rows.size() < kSampleRows && bytes < kSampleBytes && rows.Next()) {
    sample.rows.push_back(rows.row());
    for (const std::string& cell : rows.row().cells) bytes += cell.size() + 1;
  }
  if (sample.rows.empty() && !rows.status().ok()) return rows.status();
  sample.header = FindHeader(sample.rows, options);
  return sample;
}

absl::Status NoSuchColumn(const Sample& sample, const CsvOptions& options) {
  constexpr std::size_t kShownNames = 20;
  const std::size_t usual = UsualCells(sample.rows);
  auto header = std::ranges::find_if(sample.rows, [&](const CsvRow& row) {
    return options.header_line || !row.problem.empty() || FilledCells(row) * 2 > usual;
  });
  if (header == sample.rows.end()) header = sample.rows.begin();
  if (header == sample.rows.end()) return absl::InvalidArgumentError("it has no header");
  if (!header->problem.empty()) {
    return absl::InvalidArgumentError(fmt::format("line {}: {}", header->line, header->problem));
  }
  std::string names;
  for (std::size_t i = 0; i < std::min(header->cells.size(), kShownNames); ++i) {
    names += (i == 0 ? "" : ", ") + Quote(Trim(header->cells[i]));
  }
  if (header->cells.size() > kShownNames) names += ", ...";
  if (options.key.empty()) {
    return absl::InvalidArgumentError(
        fmt::format("name the column of keys with --key; line {} has {}", header->line, names));
  }
  return absl::InvalidArgumentError(
      fmt::format("no column is called {}; line {} has {}. If that is not the header, give "
                  "--header-line or --delimiter",
                  Quote(options.key), header->line, names));
}

// The delimiter that a first line such as "sep=;" declares.
std::optional<char> DeclaredDelimiter(std::string_view line) {
  constexpr std::string_view kDeclaration = "sep=";
  if (line.starts_with('"')) line.remove_prefix(1);
  if (line.size() <= kDeclaration.size()) return std::nullopt;
  if (!SameName(line.substr(0, kDeclaration.size()), kDeclaration)) return std::nullopt;
  line.remove_prefix(kDeclaration.size());

  // A spreadsheet may have added a closing quote and empty cells.
  const char delimiter = line.front();
  if (line.find_first_not_of(std::string{delimiter, '"', ' '}) != line.npos) return std::nullopt;
  return delimiter;
}

// Whether a space follows every delimiter of the header, and some in the row below. There, a quoted
// cell may go without.
bool IsPadded(const CsvRow& header, std::span<const CsvRow> data) {
  if (header.cells.size() < 2 || data.empty() || data[0].cells.empty()) return false;
  const auto spaced = [](const std::string& cell) { return cell.starts_with(' '); };
  return std::ranges::all_of(std::span(header.cells).subspan(1), spaced) &&
         std::ranges::any_of(std::span(data[0].cells).subspan(1), spaced);
}

}  // namespace

absl::StatusOr<CsvLayout> FindCsvLayout(const ByteFile& file, const CsvOptions& options) {
  LineReader lines(file);
  if (!lines.Next() && !lines.status().ok()) return lines.status();
  const std::optional<char> declared = DeclaredDelimiter(lines.line());
  const std::uint64_t first_line = options.header_line.value_or(declared ? 2 : 1);
  const std::optional<char> known = options.delimiter ? options.delimiter : declared;

  std::optional<Sample> best;
  for (const char delimiter : known ? std::string(1, *known) : std::string(",;\t|")) {
    // Spaces before a quote are passed over at first, since the file may turn out to be padded.
    const CsvDialect dialect{
        .delimiter = delimiter, .padded = true, .line_ending = std::string(lines.ending())};
    auto sample = TakeSample(file, dialect, first_line, options);
    if (!sample.ok()) return sample.status();
    if (!best || sample->Merit() > best->Merit()) best = *std::move(sample);
  }
  if (!best->header || options.key.empty()) return NoSuchColumn(*best, options);

  const CsvRow& header = best->rows[*best->header];
  const std::vector<std::size_t> key_columns = FindName(header, options.key);
  if (key_columns.size() > 1) {
    return absl::InvalidArgumentError(
        fmt::format("line {}: columns {} and {} are both called {}; rename one", header.line,
                    key_columns[0] + 1, key_columns[1] + 1, Quote(options.key)));
  }
  CsvLayout layout{.dialect = best->dialect,
                   .header_line = header.line,
                   .key_column = key_columns[0],
                   .usual_cells = UsualCells(std::span(best->rows).subspan(*best->header + 1)),
                   .title_rows = *best->header};
  for (const std::string& cell : header.cells) layout.names.emplace_back(Trim(cell));

  // Reading the top again with all its spaces shows whether the file is really padded.
  layout.dialect.padded = false;
  const auto verbatim = TakeSample(file, layout.dialect, header.line, options);
  if (!verbatim.ok()) return verbatim.status();
  const std::span<const CsvRow> rows = verbatim->rows;
  layout.dialect.padded =
      rows[0].cells.size() != header.cells.size() || IsPadded(rows[0], rows.subspan(1));
  return layout;
}

}  // namespace coppice::cli
