// Prints results in columns for people, or with tabs for scripts.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "client/cli/io/output.h"

namespace coppice::cli {

// Rows of escaped cells, in bounded memory. A terminal gets a header and aligned columns, which
// are measured a block of rows at a time and only ever widen. Anything else gets the rows alone,
// with tabs between the cells.
class Table {
 public:
  // An empty header prints none. A last column without any text is left out.
  Table(Output& output, std::vector<std::string> header);

  // Cells are any bytes.
  void Add(std::vector<std::string> row);

  // Writes the rows that are held back. Call it after the last.
  void Flush();

 private:
  // Drops the empty cells at the ends of the held rows, puts the header before the table's first
  // row, and widens the columns to fit.
  void LayOutForTerminal();
  void WriteRow(const std::vector<std::string>& row);

  Output& output_;
  std::vector<std::string> header_;  // Until it is written.
  std::vector<std::vector<std::string>> rows_;
  std::size_t held_bytes_ = 0;
  std::vector<std::size_t> widths_;
};

}  // namespace coppice::cli
