#pragma once

#include <atomic>
#include <cstdint>

#include "storage/structures/memory/ref.h"

namespace coppice::ctrie {

// Lets a frozen C-node and its renewed copy share their branches without counting each of them.
//
// Counting takes a cache miss a branch, up to 64 for one write, and as many again when the snapshot
// goes. A loan has a bit for each slot instead, which is set while both nodes have that branch. A
// borrower may lend in its turn, and a run of nodes joined by set bits holds one reference.
//
// So a node that lets go of a branch cuts its bits. If it cut none, it was the last of its run and
// releases the branch. If it cut two, it has split its run, and must have added a reference first.
class Loan {
 public:
  // `earlier` is the loan under which the lender borrowed, or null.
  Loan(uint64_t slots, Loan* earlier) : earlier(earlier), shared_(slots) { parties_.Increment(); }

  // Bits are only ever cleared.
  uint64_t shared() const { return shared_.load(); }

  // Returns those of `slots` that were still shared.
  [[nodiscard]] uint64_t Cut(uint64_t slots) { return slots & shared_.fetch_and(~slots); }

  // Each of the two nodes calls this once.
  void Leave() {
    if (parties_.Decrement()) delete this;
  }

  // Only for the lender, which keeps it alive.
  Loan* const earlier;

 private:
  std::atomic<uint64_t> shared_;
  RefCount parties_;
};

}  // namespace coppice::ctrie
