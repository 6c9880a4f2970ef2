#include "storage/state/keyspace/key_range.h"

#include <fmt/core.h>

#include <algorithm>

#include "storage/base/limits.h"

namespace coppice {
namespace {

// The least string above all that begin with `prefix`, or "" if there is none.
std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix.substr(0, prefix.find_last_not_of('\xFF') + 1));
  if (!end.empty()) end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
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
  KeyRange range{std::string(std::max(prefix, start)), PrefixEnd(prefix)};
  if (!end.empty() && (range.end.empty() || end < range.end)) range.end = end;
  return range;
}

}  // namespace coppice
