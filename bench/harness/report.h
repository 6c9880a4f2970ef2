// The results, as a Markdown table.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "bench/harness/settings.h"

namespace coppice::bench {

enum class Unit { kPerSecond, kBytes, kSeconds, kNumber };

// One contestant's result.
struct Figure {
  double value = 0;
  std::optional<Seconds> p99;
};

// A bound on Coppice's value divided by the other.
struct Target {
  enum class Kind { kNone, kAtLeast, kAtMost, kBelow };

  Kind kind = Kind::kNone;
  double ratio = 0;
};

inline Target AtLeast(double ratio) { return {Target::Kind::kAtLeast, ratio}; }
inline Target AtMost(double ratio) { return {Target::Kind::kAtMost, ratio}; }
inline Target Below(double ratio) { return {Target::Kind::kBelow, ratio}; }

struct Row {
  std::string work;
  Unit unit = Unit::kPerSecond;
  Figure coppice;
  // A peer, or Coppice in other circumstances.
  std::string against;
  Figure other;
  Target target;
};

using Rows = std::vector<Row>;

// The hardware, the settings and the peers. `directory` is where the servers keep their files.
std::string FormatPreamble(const Settings& settings, const std::filesystem::path& directory);

std::string FormatTable(const Rows& rows);

}  // namespace coppice::bench
