// How a job refers to its Backlog: through an alias, which stays the same when the backlog is
// merged or moved into another. That is why neither has to visit any job.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "storage/base/types.h"
#include "storage/structures/memory/ref.h"
#include "storage/structures/merge_array/meldable_set.h"
#include "storage/structures/union_find/union_find.h"

namespace coppice {

// Ids are given out in ascending order, so a lower one belongs to an older job.
// What a backlog sorts a job by. The lowest rank comes first, and among equal ranks the oldest job.
struct JobSortKey {
  friend bool operator<(JobSortKey a, JobSortKey b) {
    return a.rank < b.rank || (a.rank == b.rank && a.id < b.id);
  }
  friend bool operator==(JobSortKey, JobSortKey) = default;
  template <class Hash>
  friend Hash AbslHashValue(Hash hash, JobSortKey key) {
    return Hash::combine(std::move(hash), key.id);
  }

  int64_t rank;  // A ready job's priority, or any other job's due time in microseconds.
  JobId id;
};

// The number of states whose jobs are sorted by due time: delayed, leased and dead.
inline constexpr size_t kStatesSortedByDue = 3;

// The alias of a backlog, which all jobs that came into that backlog share. Any thread may copy or
// release a reference to it, but only the combiner may touch its fields.
struct BacklogAlias : RefCounted<BacklogAlias> {
  // Leads, through Aliases, to the backlog that has these jobs now.
  UnionFind::Element element = 0;

  // These jobs' parts of that backlog's sets.
  std::array<MeldableSet<JobSortKey>::Part, kStatesSortedByDue> by_due;
  MeldableSet<JobId>::Part by_age;
};

}  // namespace coppice
