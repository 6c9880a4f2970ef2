// The Ctrie's nodes and their ownership. ctrie.h has the algorithm and the invariants.
//
// The names are the paper's. An I-node (indirection) points to a main node, which is a C-node (a
// branching node with a bitmap of its slots) or an L-node (a list). A main node's *shell* is its
// own block of memory, without the references that its branches hold.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include "scheduler/cache_line.h"
#include "scheduler/schedule_point.h"
#include "storage/structures/ctrie/branch.h"
#include "storage/structures/ctrie/loan.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::ctrie {

// What an I-node points to: a C-node, or an L-node of leaves whose hashes are equal. Its branches
// follow it in the same block. Once it is proposed, only ReplaceInPlace changes them.
template <class Leaf>
class MainNode {
 public:
  using Link = Branch<Leaf>;

  // The bits of `state` beside its pointer.
  static constexpr uintptr_t kAbortedTag = 1;
  static constexpr uintptr_t kListTag = 2;  // Marks an L-node, and never changes.

  // These two take over the references in `branches`.
  static MainNode* MakeCNode(uint64_t bitmap, std::initializer_list<Link> branches) {
    return Make(Kind::kCNode, bitmap, branches);
  }
  static MainNode* MakeLNode(std::initializer_list<Link> branches) {
    return Make(Kind::kLNode, branches.size(), branches);
  }

  // Relaxed: this bit never changes.
  bool is_list() const { return (state.load(std::memory_order_relaxed) & kListTag) != 0; }
  size_t size() const { return is_list() ? shape_ : std::popcount(shape_); }
  std::span<const Link> branches() const { return {slots(), size()}; }

  // Below the root, a node with nothing but one leaf is the paper's T-node, or tomb.
  bool is_tomb() const { return size() == 1 && !slots()[0].is_inode(); }

  // These are for a C-node. It stores only the slots that are in use, in the order of their flags.
  uint64_t bitmap() const { return shape_; }
  bool Has(uint64_t flag) const { return (shape_ & flag) != 0; }
  size_t IndexOf(uint64_t flag) const { return std::popcount(shape_ & (flag - 1)); }
  const Link* SlotOf(uint64_t flag) const { return slots() + IndexOf(flag); }
  Link At(uint64_t flag) const { return Has(flag) ? SlotOf(flag)->Load() : Link(); }

  // Prefetches the place where a full C-node would have the slot. That guess needs no bitmap, so
  // the slot and the bitmap can be fetched at the same time.
  void PrefetchSlot(uint64_t flag) const { PrefetchLine(slots() + std::countr_zero(flag)); }

  // Prefetches all of the node, which is about to be copied.
  void PrefetchSlots() const {
    constexpr size_t kSlotsPerLine = kCacheLineBytes / sizeof(Link);
    const size_t count = size();
    for (size_t i = 0; i < count; i += kSlotsPerLine) PrefetchLine(slots() + i);
    PrefetchLine(slots() + count - 1);
  }
  void PrefetchLoan() const { PrefetchLineToWrite(loan()); }
  // Prefetches the rest of what Destroy reads. The node's loan should be in the cache.
  void PrefetchForDestroy() const {
    if (!HasLent(loan_.load())) {
      PrefetchSlots();
      return;
    }
    PrefetchLineToWrite(loan()->earlier);
    for (uint64_t own = shape_ & ~loan()->shared(); own != 0; own = WithoutLowestFlag(own)) {
      PrefetchLine(SlotOf(LowestFlag(own)));
    }
  }

  // Puts `added` in a slot of a C-node that is in use, takes over its reference, and lets go of the
  // branch that was there. No other thread may write that slot, or copy the node, meanwhile.
  void ReplaceInPlace(uint64_t flag, Link added) {
    Link& slot = slots()[IndexOf(flag)];
    const Link dropped = slot.Load();
    SchedulePoint("ctrie.replace_in_place");
    slot.Store(added);
    ReleaseDropped(dropped, flag);
  }

  // Returns a copy with `added` in place of `dropped` at `index`; either may be empty. It changes
  // no reference count: the other branches, and any loan, pass to the copy if it replaces this
  // node. An L-node ignores `flag`.
  MainNode* Edited(size_t index, uint64_t flag, Link dropped, Link added) const {
    const size_t old_size = size();
    const size_t old_suffix_begin = index + (dropped ? 1 : 0);
    const size_t new_size = index + (added ? 1 : 0) + (old_size - old_suffix_begin);
    const uint64_t new_bitmap = added ? shape_ | flag : shape_ & ~flag;
    MainNode* copy = is_list() ? Allocate(Kind::kLNode, new_size, new_size)
                               : Allocate(Kind::kCNode, new_bitmap, new_size);

    // Relaxed: nobody sees the copy yet. If this node has lent meanwhile, the copy cannot commit.
    copy->loan_.store(loan_.load(), std::memory_order_relaxed);

    Link* out = std::copy_n(slots(), index, copy->slots());
    if (added) {
      *out = added;
      ++out;
    }
    std::copy(slots() + old_suffix_begin, slots() + old_size, out);
    return copy;
  }

  // Lets go of the branch that was at `flag`, after an edit of this node has committed.
  void ReleaseDropped(Link dropped, uint64_t flag) const {
    SchedulePoint("ctrie.loan.drop");
    if (dropped.is_borrowed()) {
      const bool lender_keeps_reference = loan()->Cut(flag) != 0;
      if (lender_keeps_reference) return;
    }
    dropped.ReleaseAfterEpoch();
  }

  // Returns a copy for a new generation, which adds a reference to each of this node's branches.
  MainNode* CountedCopy() const {
    PrefetchBranches();
    for (const Link branch : branches()) branch.Retain();
    return RenewedShell(/*loan=*/nullptr);
  }

  // Returns a copy for a new generation, of a node that will never be replaced. A C-node lends its
  // branches to its first copy. Any other copy has to count them.
  MainNode* Renewed() {
    uintptr_t loan_word = loan_.load();
    if (is_list() || HasLent(loan_word)) return CountedCopy();

    auto* new_loan = new Loan(shape_, /*earlier=*/reinterpret_cast<Loan*>(loan_word));
    const uintptr_t as_lender = reinterpret_cast<uintptr_t>(new_loan) | kLenderTag;
    SchedulePoint("ctrie.loan.lend");
    if (loan_.compare_exchange_strong(loan_word, as_lender)) return RenewedShell(new_loan);

    // Another copy has become the borrower.
    delete new_loan;
    return CountedCopy();
  }

  // Frees a MainNode whose branches belong to another. It takes a void* so that it can be retired.
  static void FreeShell(void* node) {
    heap::Free(node, BytesFor(static_cast<MainNode*>(node)->size()));
  }

  // Lets go of all branches, and frees the node.
  void Destroy() {
    if (loan() == nullptr) {
      PrefetchBranches();
      for (const Link branch : branches()) branch.Release();
    } else {
      ReleaseBranchesAndLoans();
    }
    FreeShell(this);
  }

  // How far the GCAS that installs this node has come (see root.h). Apart from kListTag, it holds:
  //   the node that this one is to replace    Proposed. It becomes one of the next two.
  //   null                                    Committed. A node that no GCAS installs starts so.
  //   that pointer | kAbortedTag              Aborted. The I-node goes back to that node.
  std::atomic<uintptr_t> state;

 private:
  // The values are those that `state` starts with.
  enum class Kind : uintptr_t { kCNode = 0, kLNode = kListTag };

  static constexpr uintptr_t kLenderTag = 1;  // In `loan_`.

  MainNode(Kind kind, uint64_t shape) : state(static_cast<uintptr_t>(kind)), shape_(shape) {}

  static size_t BytesFor(size_t size) { return sizeof(MainNode) + size * sizeof(Link); }

  // The caller must fill in the `size` slots.
  static MainNode* Allocate(Kind kind, uint64_t shape, size_t size) {
    return new (heap::Allocate(BytesFor(size))) MainNode(kind, shape);
  }

  static MainNode* Make(Kind kind, uint64_t shape, std::initializer_list<Link> branches) {
    MainNode* node = Allocate(kind, shape, branches.size());
    std::ranges::copy(branches, node->slots());
    return node;
  }

  // Returns a copy whose links are frozen, and are borrowed under `loan` unless that is null.
  MainNode* RenewedShell(Loan* loan) const {
    MainNode* copy = Allocate(is_list() ? Kind::kLNode : Kind::kCNode, shape_, size());
    // Relaxed: nobody sees the copy yet.
    copy->loan_.store(reinterpret_cast<uintptr_t>(loan), std::memory_order_relaxed);
    const std::span<const Link> from = branches();
    Link* to = copy->slots();
    if (loan != nullptr) {
      for (size_t i = 0; i < from.size(); ++i) to[i] = from[i].AsFrozenAndBorrowed();
    } else {
      for (size_t i = 0; i < from.size(); ++i) to[i] = from[i].AsFrozen();
    }
    return copy;
  }

  // Lets go of all branches of a C-node that has borrowed, lent or both, by the rules in loan.h.
  void ReleaseBranchesAndLoans() {
    // The loans under which this node is the lender and the borrower. One of them may be null.
    // A writer that has dropped a borrowed branch has cut its bit by now, since an epoch has
    // passed.
    Loan* lent = HasLent(loan_.load()) ? loan() : nullptr;
    Loan* owed = lent != nullptr ? lent->earlier : loan();

    // Where this node is in the middle of a run, its going leaves two runs. The second one needs a
    // reference before the bits are cut.
    uint64_t mid_run = 0;
    if (lent != nullptr && owed != nullptr) mid_run = owed->shared() & lent->shared();
    RetainEachAt(mid_run);

    SchedulePoint("ctrie.loan.cut");
    const uint64_t cut_from_lender = owed != nullptr ? owed->Cut(shape_) : 0;
    SchedulePoint("ctrie.loan.cut");
    const uint64_t cut_from_borrower = lent != nullptr ? lent->Cut(shape_) : 0;

    // The releases wait for an epoch, because a borrower may have dropped one of these branches
    // just now, while its readers are still inside.
    const uint64_t last_of_run = shape_ & ~(cut_from_lender | cut_from_borrower);
    ReleaseEachAfterEpochAt(last_of_run);
    // Where a neighbour cut its bit first, no run was split, and the added reference is spare.
    const uint64_t not_split = mid_run & ~(cut_from_lender & cut_from_borrower);
    ReleaseEachAfterEpochAt(not_split);

    if (owed != nullptr) owed->Leave();
    if (lent != nullptr) lent->Leave();
  }

  // Adds a reference to the branch at each of `flags`, after prefetching all their targets.
  void RetainEachAt(uint64_t flags) const {
    for (uint64_t rest = flags; rest != 0; rest = WithoutLowestFlag(rest)) {
      PrefetchLineToWrite(SlotOf(LowestFlag(rest))->address());
    }
    for (uint64_t rest = flags; rest != 0; rest = WithoutLowestFlag(rest)) {
      SlotOf(LowestFlag(rest))->Retain();
    }
  }

  void ReleaseEachAfterEpochAt(uint64_t flags) const {
    for (uint64_t rest = flags; rest != 0; rest = WithoutLowestFlag(rest)) {
      SlotOf(LowestFlag(rest))->ReleaseAfterEpoch();
    }
  }

  // Without this, the atomic updates of their counts would take their cache misses one at a time.
  void PrefetchBranches() const {
    for (const Link branch : branches()) PrefetchLineToWrite(branch.address());
  }

  static bool HasLent(uintptr_t loan_word) { return (loan_word & kLenderTag) != 0; }
  Loan* loan() const { return reinterpret_cast<Loan*>(loan_.load() & ~kLenderTag); }

  Link* slots() { return reinterpret_cast<Link*>(this + 1); }
  const Link* slots() const { return reinterpret_cast<const Link*>(this + 1); }

  const uint64_t shape_;  // A C-node's bitmap, or an L-node's length.
  // The Loan under which this node borrows, or null. Once the node has lent, it is instead the Loan
  // that it gave, tagged with kLenderTag, and that one's `earlier` is what was here before.
  std::atomic<uintptr_t> loan_{0};
};

// The only node that changes. It is the sole owner of its main node.
template <class Leaf>
struct INode : heap::Counted {
  explicit INode(MainNode<Leaf>* main) : main(main) {}

  void Retain() const { references.Increment(); }

  void Release() const {
    const bool was_last = references.Decrement();
    if (!was_last) return;

    // Deferring the rest frees a large trie in slices, and without recursion. It goes in steps, so
    // that each finds in the cache what the one before has asked for.
    epoch::Defer(main.load(), PrefetchLoan);
    delete this;
  }

  std::atomic<MainNode<Leaf>*> main;
  RefCount references;

 private:
  static MainNode<Leaf>& MainAt(void* garbage) { return *static_cast<MainNode<Leaf>*>(garbage); }

  static void PrefetchLoan(void* garbage) {
    MainAt(garbage).PrefetchLoan();
    epoch::ContinueSoon(garbage, PrefetchRest);
  }
  static void PrefetchRest(void* garbage) {
    MainAt(garbage).PrefetchForDestroy();
    epoch::ContinueSoon(garbage, Destroy);
  }
  static void Destroy(void* garbage) { MainAt(garbage).Destroy(); }
};

}  // namespace coppice::ctrie
