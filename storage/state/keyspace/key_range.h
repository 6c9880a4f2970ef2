// A range of keys in byte order, as scans, counts, watches and prefix deletes take it.
#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <string_view>

namespace coppice {

// The keys from `start` up to, but not including, `end`. An empty bound is no bound.
struct KeyRange {
  // Returns the range of the keys that have the prefix and are within both bounds. It fails if an
  // argument is longer than kMaxBoundBytes.
  static absl::StatusOr<KeyRange> Of(std::string_view prefix, std::string_view start = {},
                                     std::string_view end = {});

  bool Contains(std::string_view key) const { return start <= key && (end.empty() || key < end); }
  bool is_everything() const { return start.empty() && end.empty(); }

  std::string start;
  std::string end;
};

}  // namespace coppice
