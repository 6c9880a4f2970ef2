// Tells whether a revision that a client has seen is still the same revision.
//
// A restore, a repair, a copy of the directory that is put back, or a power cut with `--sync
// interval` makes the server use revisions again. So each run of the server marks the revisions
// that it makes with a random number, its lineage, much as Raft's leaders mark entries with terms.
// If two revisions have the same number and the same lineage, all before them is the same too.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "storage/base/types.h"

namespace coppice {

// Never 0, except for data from before format 3, whose files record no lineages.
using Lineage = uint64_t;

// The lineage of every revision, as a list of the runs of the server. It is a plain value.
class Lineages {
 public:
  // One run of the server. It made the revisions from `first` up to the next run's `first`.
  struct Run {
    friend bool operator==(const Run&, const Run&) = default;

    Revision first;
    Lineage lineage;
  };

  // Only this many runs are remembered. The revisions of older ones count as those of the oldest
  // that is kept, which at worst resets a watch without need.
  static constexpr size_t kMaxRuns = 256;

  // The lineages of new data, which shares no revision with any that a client has seen.
  static Lineages Fresh() { return Lineages().WithNewRun(0); }

  Lineages() = default;
  // `runs` must be in ascending order of `first`.
  explicit Lineages(std::vector<Run> runs) : runs_(std::move(runs)) {}

  // Returns a copy that has a new, random lineage for the revisions from `first` on.
  [[nodiscard]] Lineages WithNewRun(Revision first) const;

  // The lineage of the run that made `revision`, or 0 if it is older than every run.
  Lineage At(Revision revision) const;
  const std::vector<Run>& runs() const { return runs_; }

 private:
  std::vector<Run> runs_;
};

}  // namespace coppice
