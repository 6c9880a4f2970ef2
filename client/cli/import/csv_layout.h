// Finds a table's delimiter and header.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/import/csv_rows.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Whatever is unset is found from the file.
struct CsvOptions {
  // The name of the key's column.
  std::string key;
  std::optional<char> delimiter;
  std::optional<char> decimal_mark;
  std::optional<std::uint64_t> header_line;
};

struct CsvLayout {
  CsvDialect dialect;
  std::uint64_t header_line = 0;
  // Trimmed. Some may be empty or repeated.
  std::vector<std::string> names;
  std::size_t key_column = 0;
  // How many cells most rows have.
  std::size_t usual_cells = 0;
  // Rows of text above the header.
  std::size_t title_rows = 0;
};

// The header is the row near the top that names the key's column, and the delimiter is the one
// under which it does.
absl::StatusOr<CsvLayout> FindCsvLayout(const ByteFile& file, const CsvOptions& options);

}  // namespace coppice::cli
