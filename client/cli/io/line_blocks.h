// Works through the lines of a ByteFile on several threads, a block at a time, and delivers the
// results in the file's order.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string_view>

#include "absl/status/status.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Whole lines that follow each other. They last until the block has been delivered.
struct LineBlock {
  std::string_view text;
  // As LineReader gives them: without their endings, and none longer than kMaxRecordBytes.
  std::span<const std::string_view> lines;
};

// Passes on what was made of a block, given the number of its first line. An error ends the work.
using BlockDelivery = std::function<absl::Status(std::uint64_t first_line)>;

struct BlockOptions {
  // A block and what is made of it should stay in a core's own cache.
  std::size_t block_bytes = 128 << 10;
  // Including the caller's. 0: as many as are of use on this machine.
  int threads = 0;
};

// Calls `prepare` for each block, from several threads at once. The deliveries that it returns run
// on those threads too, but in order, and never together with each other or with a read of the
// file.
absl::Status ForEachLineBlock(const ByteFile& file,
                              const std::function<BlockDelivery(const LineBlock&)>& prepare,
                              const BlockOptions& options = {});

}  // namespace coppice::cli
