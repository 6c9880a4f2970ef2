// What a job knows of the Backlog that it came into. It stays the same through merges and moves.
#pragma once

#include <array>
#include <cstdint>
#include <utility>

#include "storage/structures/memory/ref.h"
#include "storage/structures/merge_array/meldable_set.h"
#include "storage/structures/union_find/union_find.h"

namespace coppice {

using JobId = uint64_t;

// A job's place in an order.
struct Ticket {
  friend bool operator<(Ticket a, Ticket b) {
    return a.rank < b.rank || (a.rank == b.rank && a.id < b.id);
  }
  friend bool operator==(Ticket, Ticket) = default;
  template <class Hash>
  friend Hash AbslHashValue(Hash hash, Ticket ticket) {
    return Hash::combine(std::move(hash), ticket.id);
  }

  int64_t rank;
  JobId id;
};

// Any thread may copy or release a reference to it. Its fields are the combiner's.
struct JobHome : RefCounted<JobHome> {
  UnionFind::Element element = 0;  // It is an alias of the backlog that has its jobs now.

  // Its jobs' parts of that backlog's sets.
  std::array<MeldableSet<Ticket>::Part, 3> by_due;
  MeldableSet<JobId>::Part by_age;
};

}  // namespace coppice
