// Splits a table into rows and cells, once its delimiter is known.
#pragma once

#include <csv.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "client/cli/io/byte_file.h"
#include "client/cli/io/line_reader.h"

namespace coppice::cli {

struct CsvDialect {
  char delimiter = ',';
  // Spaces around cells are layout, as in "id, name".
  bool padded = false;
  // The file's own line ending, which reads as LF inside a quoted cell.
  std::string line_ending = "\n";
};

struct CsvRow {
  std::uint64_t line = 0;
  std::vector<std::string> cells;
  // Not empty: the row is malformed, and its cells mean nothing.
  std::string problem;
};

// Splits text into rows with libcsv, passing over those that have only blank cells.
class CsvRows {
 public:
  CsvRows(const ByteFile& file, CsvDialect dialect, std::uint64_t first_line);
  CsvRows(const CsvRows&) = delete;
  CsvRows& operator=(const CsvRows&) = delete;
  ~CsvRows() { csv_free(&parser_); }

  // False: there are no more, or status() has failed.
  bool Next();

  const CsvRow& row() const { return row_; }
  const absl::Status& status() const { return status_; }

 private:
  bool ReadRow();
  // Makes a whole row of the line without libcsv, which goes a byte at a time. Returns false if
  // that is needed: for padding, or a quoted cell that has a quote in it or does not end cleanly.
  bool TrySplit(std::string_view line);
  void AddCell(std::string_view cell);
  // These pass text to libcsv: the current line with its ending, or any piece. They return false if
  // libcsv refuses it.
  bool FeedLine();
  bool Feed(std::string_view text);
  // Ends the row as a malformed one. Returns true, since that is still a row for the caller.
  bool Abandon(std::string problem);

  LineReader lines_;
  const CsvDialect dialect_;
  const std::uint64_t first_line_;
  csv_parser parser_ = {};
  CsvRow row_;
  std::size_t cells_ = 0;  // Of row_.cells; the rest are kept for their memory.
  bool complete_ = false;
  absl::Status status_;
};

}  // namespace coppice::cli
