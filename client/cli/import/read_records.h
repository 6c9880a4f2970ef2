// The entry to the readers of `coppice import`: it finds a file's encoding and format, and runs the
// reader that suits them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "client/cli/import/record.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

enum class Format { kCsv, kJsonLines, kJson };

// Whatever is unset is found from the input.
struct ReadOptions {
  // The field or column that holds the keys. Unset: the input is what `export` wrote.
  std::optional<std::string> key;
  std::optional<Format> format;
  std::optional<std::string> encoding;
  // For tables only.
  std::optional<char> delimiter;
  std::optional<char> decimal_mark;
  std::optional<std::uint64_t> header_line;
};

// Reads all of `file`, in any format and encoding, into `sink`.
absl::Status ReadRecords(ByteFile file, const ReadOptions& options, RecordSink& sink);

}  // namespace coppice::cli
