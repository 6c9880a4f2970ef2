// Readers of JSON objects in UTF-8. With a `key`, each object is stored whole, under that field.
// Without one, each is an entry as `export` wrote it.
#pragma once

#include <optional>
#include <string>

#include "absl/status/status.h"
#include "client/cli/import/record.h"
#include "client/cli/io/byte_file.h"
#include "client/cli/io/line_blocks.h"

namespace coppice::cli {

// One object a line. Several threads check them, and call the sink one at a time, in order.
absl::Status ReadJsonLines(const ByteFile& file, const std::optional<std::string>& key,
                           RecordSink& sink, const BlockOptions& options = {});

// An array of objects, or objects one after another, laid out in any way.
absl::Status ReadJson(const ByteFile& file, const std::optional<std::string>& key,
                      RecordSink& sink);

}  // namespace coppice::cli
