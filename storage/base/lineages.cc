#include "storage/base/lineages.h"

#include <absl/random/random.h>

#include <algorithm>
#include <iterator>

namespace coppice {

Lineages Lineages::WithNewRun(Revision first) const {
  std::vector<Run> runs = runs_;
  // Runs whose writes were all lost.
  while (!runs.empty() && runs.back().first >= first) runs.pop_back();
  runs.push_back({first, absl::Uniform<Lineage>(absl::BitGen(), 1, UINT64_MAX)});
  if (runs.size() > kMaxRuns) {
    runs.erase(runs.begin());
    runs.front().first = 0;
  }
  return Lineages(std::move(runs));
}

Lineage Lineages::At(Revision revision) const {
  const auto later = std::ranges::upper_bound(runs_, revision, {}, &Run::first);
  return later == runs_.begin() ? 0 : std::prev(later)->lineage;
}

}  // namespace coppice
