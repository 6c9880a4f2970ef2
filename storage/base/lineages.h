// Tells whether a revision that a client has seen is still the same revision.
//
// A restore, a repair, a copy of the directory that is put back, or a power cut with `--sync
// interval` makes the server use revisions again. So each run of the server marks the revisions
// that it makes with a random number, its lineage, much as Raft's leaders mark entries with terms.
// If two revisions have the same number and the same lineage, all before them is the same too.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/base/types.h"

namespace coppice {

// 0 is that of data from before format 3.
using Lineage = uint64_t;

class Lineages {
 public:
  struct Run {
    friend bool operator==(const Run&, const Run&) = default;

    Revision first;
    Lineage lineage;
  };

  // Older runs count as the oldest that is kept, which at worst resets a watch without need.
  static constexpr size_t kMaxRuns = 256;

  // For data that has nothing to do with any seen before.
  static Lineages Fresh() { return Lineages().WithNewRun(0); }

  Lineages() = default;
  // `runs` must ascend.
  explicit Lineages(std::vector<Run> runs) : runs_(std::move(runs)) {}

  // With a new lineage for the revisions from `first` on.
  [[nodiscard]] Lineages WithNewRun(Revision first) const;

  Lineage At(Revision revision) const;
  const std::vector<Run>& runs() const { return runs_; }

 private:
  std::vector<Run> runs_;
};

}  // namespace coppice
