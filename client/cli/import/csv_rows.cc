#include "client/cli/import/csv_rows.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// As many as a spreadsheet has.
constexpr std::size_t kMaxCells = 16'384;
// libcsv grows its buffer for a cell by this much at a time.
constexpr std::size_t kCellBufferStepBytes = 64 << 10;

// The problem of a row in which text follows a closing quote, on the row's last line.
std::string TextAfterQuote(std::uint64_t first_line, std::uint64_t last_line) {
  if (first_line == last_line) {
    return "text follows a closing quote; inside quotes, write a quote as two";
  }
  return fmt::format("a quoted cell runs on to line {}, and text follows its end", last_line);
}

}  // namespace

CsvRows::CsvRows(const ByteFile& file, CsvDialect dialect, std::uint64_t first_line)
    : lines_(file), dialect_(std::move(dialect)), first_line_(first_line) {
  csv_init(&parser_, CSV_STRICT);
  csv_set_delim(&parser_, dialect_.delimiter);
  csv_set_blk_size(&parser_, kCellBufferStepBytes);
  if (dialect_.padded) {
    csv_set_space_func(&parser_, [](unsigned char byte) -> int { return byte == ' '; });
  } else {
    csv_set_space_func(&parser_, [](unsigned char) { return 0; });
  }
}

bool CsvRows::Next() {
  const auto blank = [](const std::string& cell) { return Trim(cell).empty(); };
  while (ReadRow()) {
    if (!row_.problem.empty() || !std::ranges::all_of(row_.cells, blank)) return true;
  }
  return false;
}

bool CsvRows::ReadRow() {
  row_.line = 0;
  row_.problem.clear();
  cells_ = 0;
  complete_ = false;
  std::size_t bytes = 0;
  while (!complete_ && lines_.Next()) {
    if (lines_.number() < first_line_) continue;
    if (row_.line == 0) {
      // The row begins on the first line that is not blank.
      if (Trim(lines_.line()).empty()) continue;
      row_.line = lines_.number();
    }
    bytes += lines_.line().size() + 1;
    if (bytes > kMaxRecordBytes) {
      status_ = RecordTooLong(row_.line);
      return false;
    }
    if (lines_.number() == row_.line && TrySplit(lines_.line())) break;
    if (!FeedLine()) return Abandon(TextAfterQuote(row_.line, lines_.number()));
  }

  status_ = lines_.status();
  if (!status_.ok() || row_.line == 0) return false;
  if (!complete_) return Abandon("a quote opens here and never closes");
  if (cells_ > kMaxCells) return Abandon(fmt::format("it has over {}", Plural(kMaxCells, "cell")));
  row_.cells.resize(cells_);
  return true;
}

bool CsvRows::TrySplit(std::string_view line) {
  const char delimiter = dialect_.delimiter;
  if (dialect_.padded || delimiter == '"') return false;
  while (true) {
    const bool is_quoted = line.starts_with('"');
    if (is_quoted) line.remove_prefix(1);
    const std::size_t size = std::min(line.find(is_quoted ? '"' : delimiter), line.size());
    if (is_quoted && size == line.size()) break;
    AddCell(line.substr(0, size));
    line.remove_prefix(is_quoted ? size + 1 : size);

    if (line.empty()) {
      complete_ = true;
      return true;
    }
    if (line.front() != delimiter) break;
    line.remove_prefix(1);
  }
  cells_ = 0;
  return false;
}

void CsvRows::AddCell(std::string_view cell) {
  ++cells_;
  if (cells_ > kMaxCells) return;
  if (row_.cells.size() < cells_) row_.cells.emplace_back();
  // This is cheaper than `assign`, which allows for text that overlaps the string.
  row_.cells[cells_ - 1].clear();
  row_.cells[cells_ - 1] += cell;
}

bool CsvRows::FeedLine() {
  if (!Feed(lines_.line())) return false;
  const std::string_view ending = lines_.ending();
  const bool reads_as_line_feed = ending.empty() || ending == dialect_.line_ending;
  return Feed(reads_as_line_feed ? "\n" : ending);
}

bool CsvRows::Feed(std::string_view text) {
  const auto on_cell = [](void* data, std::size_t size, void* context) {
    static_cast<CsvRows*>(context)->AddCell({static_cast<const char*>(data), size});
  };
  const auto on_row = [](int, void* context) { static_cast<CsvRows*>(context)->complete_ = true; };
  while (true) {
    text.remove_prefix(csv_parse(&parser_, text.data(), text.size(), on_cell, on_row, this));
    if (text.empty()) return true;
    if (parser_.quoted != 0 || csv_error(&parser_) != CSV_EPARSE) return false;
    // A quote in the middle of an unquoted cell, as in 5" disk, can only be text.
    csv_set_opts(&parser_, 0);
    text.remove_prefix(csv_parse(&parser_, text.data(), 1, on_cell, on_row, this));
    csv_set_opts(&parser_, CSV_STRICT);
  }
}

bool CsvRows::Abandon(std::string problem) {
  csv_fini(&parser_, nullptr, nullptr, nullptr);
  row_.cells.clear();
  row_.problem = std::move(problem);
  return true;
}

}  // namespace coppice::cli
