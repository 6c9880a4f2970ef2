// A query's values, as they are typed and printed.
#pragma once

#include <string>
#include <vector>

#include "client/cli/io/table.h"
#include "client/cli/session.h"

namespace coppice::cli {

// What the text means in JSON, if it is a number, a string, true, false or null. Anything else,
// such as 007 or a number of twenty digits, is the text itself.
v1::Cell ParseCell(const std::string& text);

// Prints rows as JSON, CSV or a table.
class RowPrinter {
 public:
  RowPrinter(Session& session, bool csv, std::vector<std::string> columns);

  void Add(const v1::QueryRow& row);
  void Flush() { table_.Flush(); }

 private:
  void WriteCsv(const v1::QueryRow& row);

  Session& session_;
  const bool csv_;
  std::vector<std::string> json_names_;  // Escaped, without their quotes.
  Table table_;
};

}  // namespace coppice::cli
