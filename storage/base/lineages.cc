#include "storage/base/lineages.h"

#include <absl/random/random.h>

#include <algorithm>
#include <iterator>

namespace coppice {

Lineages Lineages::WithNewRun(Revision first) const {
  std::vector<Run> runs = runs_;

  // A run that began at `first` or later has lost all its writes, so it is forgotten.
  while (!runs.empty() && runs.back().first >= first) runs.pop_back();

  const auto lineage = absl::Uniform<Lineage>(absl::BitGen(), 1, UINT64_MAX);
  runs.push_back({.first = first, .lineage = lineage});

  if (runs.size() > kMaxRuns) {
    runs.erase(runs.begin());
    runs.front().first = 0;
  }
  return Lineages(std::move(runs));
}

Lineage Lineages::At(Revision revision) const {
  const auto next_run = std::ranges::upper_bound(runs_, revision, {}, &Run::first);
  if (next_run == runs_.begin()) return 0;
  return std::prev(next_run)->lineage;
}

}  // namespace coppice
