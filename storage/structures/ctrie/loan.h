// Lets a frozen C-node, the lender, and its renewed copy, the borrower, share their branches
// without adding a reference to each.
//
// Counting takes a cache miss for each branch, up to 64 for one write, and as many again when the
// snapshot goes. A loan has a bit for each slot instead, which is set while both nodes have that
// branch. A borrower may lend in its turn. Nodes that are joined by set bits for a slot form a
// *run*, and a whole run holds one reference to that branch.
//
// So a node that lets go of a branch cuts, that is clears, its bit in each of its loans:
// - If no bit was still set, it was the last of its run, and releases the branch.
// - If one was, the rest of the run keeps the reference.
// - If two were, it has split its run in two, and must have added a reference first.
//
// The two nodes may use their loan from different threads at once. The last to leave frees it.
#pragma once

#include <atomic>
#include <cstdint>

#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::ctrie {

// A loan outlives its snapshot, in the borrower. It does not count as data, so that dropping a
// snapshot frees all that the snapshot had added.
class Loan : public heap::Uncounted {
 public:
  // `flags` are the slots that the two nodes share at first.
  Loan(uint64_t flags, Loan* earlier) : earlier(earlier), shared_(flags) {
    parties_.Increment();  // The count starts at one, and there are two parties.
  }

  // The flags of the slots that both nodes still have. Bits are only ever cleared.
  uint64_t shared() const { return shared_.load(); }

  // Ends the sharing of `flags`, and returns those of them that were still shared.
  [[nodiscard]] uint64_t Cut(uint64_t flags) {
    const uint64_t shared_before = shared_.fetch_and(~flags);
    return flags & shared_before;
  }

  // Each of the two nodes calls this once, when it is destroyed.
  void Leave() {
    const bool was_last = parties_.Decrement();
    if (was_last) delete this;
  }

  // The loan under which the lender itself borrows, or null. Only the lender may follow it, because
  // it is the lender that keeps it alive.
  Loan* const earlier;

 private:
  std::atomic<uint64_t> shared_;
  RefCount parties_;
};

}  // namespace coppice::ctrie
