#include "storage/state/keyspace/key_range.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// The least string above all that begin with `prefix`, or "" if there is none.
std::string PrefixEnd(std::string_view prefix) {
  // A byte of 0xFF cannot be increased, so any at the end are dropped.
  const size_t last = prefix.find_last_not_of('\xFF');
  if (last == prefix.npos) return {};

  std::string end(prefix.substr(0, last + 1));
  end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
  return end;
}

}  // namespace

absl::StatusOr<KeyRange> KeyRange::Of(std::string_view prefix, std::string_view start,
                                      std::string_view end) {
  const size_t longest = std::max({prefix.size(), start.size(), end.size()});
  if (longest > kMaxBoundBytes) {
    return absl::InvalidArgumentError(fmt::format(
        "a bound of the range is {} bytes long; the limit is {}", longest, kMaxBoundBytes));
  }

  KeyRange range{.start = std::string(std::max(prefix, start)), .end = PrefixEnd(prefix)};
  const bool end_is_tighter = !end.empty() && (range.end.empty() || end < range.end);
  if (end_is_tighter) range.end = end;
  return range;
}

}  // namespace coppice
