// Reads the records of an import from a table, such as a CSV or TSV file.
#pragma once

#include "absl/status/status.h"
#include "client/cli/import/csv_layout.h"
#include "client/cli/import/record.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Turns each row of a table in UTF-8 into a JSON object. It reads the file twice, because a
// column's type depends on all its cells.
absl::Status ReadCsv(const ByteFile& file, const CsvOptions& options, RecordSink& sink);

}  // namespace coppice::cli
