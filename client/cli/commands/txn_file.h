// Parses the file that `coppice txn` runs.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/io/byte_file.h"
#include "coppice/v1/admin.pb.h"
#include "coppice/v1/kv.pb.h"

namespace coppice::cli {

struct TxnFile {
  // Without a keyspace.
  v1::TxnRequest request;
  // The line of each condition, and then of each operation.
  std::vector<std::uint64_t> lines;
};

// Reads one step a line: conditions, and then commands that have a `txn_step`.
absl::StatusOr<TxnFile> ParseTxnFile(const ByteFile& text, const v1::Limits& limits);

}  // namespace coppice::cli
