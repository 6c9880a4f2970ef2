#include "client/cli/io/line_reader.h"

#include <fmt/core.h>

#include <algorithm>

namespace coppice::cli {

// Two memchr calls on a short block beat a loop over bytes, and the block keeps the search for an
// absent kind of ending short.
std::size_t FindLineEnding(std::string_view text, std::size_t position) {
  constexpr std::size_t kBlockBytes = 512;
  for (; position < text.size(); position += kBlockBytes) {
    const std::string_view block = text.substr(position, kBlockBytes);
    const std::size_t line_feed = block.find('\n');
    const std::size_t found = std::min(line_feed, block.substr(0, line_feed).find('\r'));
    if (found != block.npos) return position + found;
  }
  return text.size();
}

absl::Status RecordTooLong(std::uint64_t line) {
  return absl::InvalidArgumentError(
      fmt::format("line {}: the record does not end within {} MiB", line, kMaxRecordBytes >> 20));
}

bool LineReader::Next() {
  std::size_t end = FindLineEnding(cursor_.window(), 0);
  // Seeing one byte past the ending tells CR from CRLF.
  while (end + 1 >= cursor_.window().size() && end <= kMaxRecordBytes && cursor_.Extend()) {
    end = FindLineEnding(cursor_.window(), end);
  }
  status_ = end > kMaxRecordBytes ? RecordTooLong(number_ + 1) : cursor_.status();
  const std::string_view window = cursor_.window();
  if (window.empty() || !status_.ok()) return false;
  line_ = window.substr(0, end);
  ending_ = LineEndingAt(window.substr(end));
  cursor_.Consume(end + ending_.size());
  ++number_;
  return true;
}

}  // namespace coppice::cli
