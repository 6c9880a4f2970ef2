// The Ctrie's nodes and their ownership. ctrie.h has the algorithm and the invariants.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include "scheduler/schedule_point.h"
#include "storage/structures/ctrie/loan.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::ctrie {

inline constexpr int kBitsPerLevel = 6;
inline constexpr int kHashBits = 64;

// The bit of a C-node's bitmap that stands for `hash`, at the level that has used `shift` bits.
constexpr uint64_t FlagOf(uint64_t hash, int shift) {
  return uint64_t{1} << ((hash >> shift) & ((1U << kBitsPerLevel) - 1));
}

template <class Leaf>
struct INode;

// A link to a leaf, to an I-node or to nothing, in one tagged word. Copying it counts nothing.
template <class Leaf>
class Branch {
 public:
  Branch() = default;
  explicit Branch(const Leaf* leaf) : word_(reinterpret_cast<uintptr_t>(leaf)) {}
  explicit Branch(INode<Leaf>* node) : word_(reinterpret_cast<uintptr_t>(node) | kINode) {}

  static Branch Retained(const Leaf* leaf) {
    leaf->Retain();
    return Branch(leaf);
  }

  explicit operator bool() const { return word_ != 0; }

  bool is_inode() const { return (word_ & kINode) != 0; }
  // The I-node belongs to an earlier generation, and so does everything below it.
  bool is_frozen() const { return (word_ & kFrozen) != 0; }
  // Its reference is shared with the node that this one was renewed from, under their Loan.
  bool is_borrowed() const { return (word_ & kBorrowed) != 0; }

  // The link as a renewed node has it.
  Branch Renewed(bool borrowed) const {
    return FromWord((word_ & ~kBorrowed) | kFrozen | (borrowed ? kBorrowed : 0));
  }

  void* address() const { return reinterpret_cast<void*>(word_ & ~(kINode | kFrozen | kBorrowed)); }
  INode<Leaf>* inode() const { return static_cast<INode<Leaf>*>(address()); }
  const Leaf* leaf() const { return static_cast<const Leaf*>(address()); }

  void Retain() const { is_inode() ? inode()->Retain() : leaf()->Retain(); }
  void Release() const { is_inode() ? inode()->Release() : leaf()->Release(); }

  // For a link that readers may still be following.
  void ReleaseAfterEpoch() const {
    epoch::Retire(reinterpret_cast<void*>(word_),
                  [](void* word) { FromWord(reinterpret_cast<uintptr_t>(word)).Release(); });
  }

 private:
  static constexpr uintptr_t kINode = 1;
  static constexpr uintptr_t kFrozen = 2;
  static constexpr uintptr_t kBorrowed = 4;

  static Branch FromWord(uintptr_t word) {
    Branch branch;
    branch.word_ = word;
    return branch;
  }

  uintptr_t word_ = 0;
};

// What an I-node points to: a C-node, or an L-node of leaves whose hashes are equal. Its branches
// follow it in the same block, and never change once it is proposed.
template <class Leaf>
class MainNode {
 public:
  using Link = Branch<Leaf>;

  // Bits of `state` beside the pointer to the node that this one is proposed to replace.
  static constexpr uintptr_t kAborted = 1;
  static constexpr uintptr_t kList = 2;

  // Both take over the references in `branches`.
  static MainNode* MakeCNode(uint64_t bitmap, std::initializer_list<Link> branches) {
    return Make(0, bitmap, branches);
  }
  static MainNode* MakeLNode(std::initializer_list<Link> branches) {
    return Make(kList, branches.size(), branches);
  }

  // Relaxed: this bit never changes.
  bool is_list() const { return (state.load(std::memory_order_relaxed) & kList) != 0; }
  size_t size() const { return is_list() ? shape_ : std::popcount(shape_); }
  std::span<const Link> branches() const { return {slots(), size()}; }

  // Below the root, a node with nothing but one leaf is the paper's T-node.
  bool is_tomb() const { return size() == 1 && !slots()[0].is_inode(); }

  // For a C-node.
  uint64_t bitmap() const { return shape_; }
  bool Has(uint64_t flag) const { return (shape_ & flag) != 0; }
  size_t IndexOf(uint64_t flag) const { return std::popcount(shape_ & (flag - 1)); }
  const Link* SlotOf(uint64_t flag) const { return slots() + IndexOf(flag); }
  // Where a full node would have the slot. Asking for it early saves waiting for the bitmap first.
  void PrefetchSlot(uint64_t flag) const { __builtin_prefetch(slots() + std::countr_zero(flag)); }
  Link At(uint64_t flag) const { return Has(flag) ? *SlotOf(flag) : Link(); }

  // A copy with `added` in place of `dropped` at `index`; either may be empty. It counts nothing:
  // the other branches pass to the copy if it replaces this node. An L-node ignores `flag`.
  MainNode* Edited(size_t index, uint64_t flag, Link dropped, Link added) const {
    const size_t old_size = size();
    const size_t rest = index + (dropped ? 1 : 0);
    const size_t new_size = index + (added ? 1 : 0) + (old_size - rest);
    const uint64_t bitmap = added ? shape_ | flag : shape_ & ~flag;
    MainNode* copy =
        is_list() ? Allocate(kList, new_size, new_size) : Allocate(0, bitmap, new_size);
    // Relaxed: nobody sees the copy yet. If this node has lent meanwhile, the copy cannot commit.
    copy->loan_.store(loan_.load(), std::memory_order_relaxed);
    Link* out = std::copy_n(slots(), index, copy->slots());
    if (added) *out++ = added;
    std::copy(slots() + rest, slots() + old_size, out);
    return copy;
  }

  // Lets go of the branch that was at `flag`, after an edit of this node has committed.
  void ReleaseDropped(Link dropped, uint64_t flag) const {
    SchedulePoint("ctrie.loan.drop");
    if (!dropped.is_borrowed() || loan()->Cut(flag) == 0) dropped.ReleaseAfterEpoch();
  }

  // A copy for a new generation, which shares every branch with this node. It counts them all.
  MainNode* CountedCopy() const {
    PrefetchBranches();
    for (const Link branch : branches()) branch.Retain();
    return RenewedShell(nullptr);
  }

  // The same for a node that will never change again. Its first copy borrows the branches.
  MainNode* Renewed() {
    uintptr_t owed = loan_.load();
    if (is_list() || (owed & kLender) != 0) return CountedCopy();
    auto* fresh = new Loan(shape_, reinterpret_cast<Loan*>(owed));
    SchedulePoint("ctrie.loan.lend");
    if (loan_.compare_exchange_strong(owed, reinterpret_cast<uintptr_t>(fresh) | kLender)) {
      return RenewedShell(fresh);
    }
    delete fresh;
    return CountedCopy();
  }

  // Frees the node alone, whose branches belong to another.
  static void FreeShell(void* node) {
    heap::Free(node, BytesFor(static_cast<MainNode*>(node)->size()));
  }

  void Destroy() {
    if (loan() == nullptr) {
      PrefetchBranches();
      for (const Link branch : branches()) branch.Release();
    } else {
      LeaveLoans();
    }
    FreeShell(this);
  }

  // GCAS: the node is committed when no pointer is left here.
  std::atomic<uintptr_t> state;

 private:
  static constexpr uintptr_t kLender = 1;

  MainNode(uintptr_t kind, uint64_t shape) : state(kind), shape_(shape) {}

  static size_t BytesFor(size_t size) { return sizeof(MainNode) + size * sizeof(Link); }

  static MainNode* Allocate(uintptr_t kind, uint64_t shape, size_t size) {
    return new (heap::Allocate(BytesFor(size))) MainNode(kind, shape);
  }

  static MainNode* Make(uintptr_t kind, uint64_t shape, std::initializer_list<Link> branches) {
    MainNode* node = Allocate(kind, shape, branches.size());
    std::ranges::copy(branches, node->slots());
    return node;
  }

  MainNode* RenewedShell(Loan* loan) const {
    MainNode* copy = Allocate(is_list() ? kList : 0, shape_, size());
    // Relaxed: nobody sees the copy yet.
    copy->loan_.store(reinterpret_cast<uintptr_t>(loan), std::memory_order_relaxed);
    std::ranges::transform(branches(), copy->slots(),
                           [loan](Link branch) { return branch.Renewed(loan != nullptr); });
    return copy;
  }

  void LeaveLoans() {
    __builtin_prefetch(loan(), 1);
    for (size_t i = 8; i < size(); i += 8) __builtin_prefetch(slots() + i);
    Loan* lent = (loan_.load() & kLender) != 0 ? loan() : nullptr;
    Loan* owed = lent ? lent->earlier : loan();
    uint64_t borrowed = 0;
    uint64_t flags = shape_;
    for (const Link branch : branches()) {
      borrowed |= branch.is_borrowed() ? flags & -flags : 0;
      flags &= flags - 1;
    }

    const uint64_t bridged = lent && owed ? borrowed & owed->shared() & lent->shared() : 0;
    ForEachAt(bridged, &Link::Retain);
    SchedulePoint("ctrie.loan.cut");
    const uint64_t cut_before = owed ? owed->Cut(borrowed) : 0;
    SchedulePoint("ctrie.loan.cut");
    const uint64_t cut_after = lent ? lent->Cut(shape_) : 0;
    // After an epoch, because a borrower may have dropped one just now, with its readers inside.
    ForEachAt(shape_ & ~(cut_before | cut_after), &Link::ReleaseAfterEpoch);
    ForEachAt(bridged & ~(cut_before & cut_after), &Link::ReleaseAfterEpoch);
    if (owed) owed->Leave();
    if (lent) lent->Leave();
  }

  void ForEachAt(uint64_t flags, void (Link::*action)() const) const {
    for (uint64_t rest = flags; rest != 0; rest &= rest - 1) {
      __builtin_prefetch(SlotOf(rest & -rest)->address(), 1);
    }
    for (; flags != 0; flags &= flags - 1) (SlotOf(flags & -flags)->*action)();
  }

  // Atomic updates would take their cache misses one at a time.
  void PrefetchBranches() const {
    for (const Link branch : branches()) __builtin_prefetch(branch.address(), 1);
  }

  Loan* loan() const { return reinterpret_cast<Loan*>(loan_.load() & ~kLender); }

  Link* slots() { return reinterpret_cast<Link*>(this + 1); }
  const Link* slots() const { return reinterpret_cast<const Link*>(this + 1); }

  const uint64_t shape_;            // A C-node's bitmap, or an L-node's length.
  std::atomic<uintptr_t> loan_{0};  // A Loan or null, tagged with kLender if this node lent.
};

// The only node that changes. It is the sole owner of its main node.
template <class Leaf>
struct INode : heap::Counted {
  explicit INode(MainNode<Leaf>* main) : main(main) {}

  void Retain() const { references.Increment(); }
  void Release() const {
    if (!references.Decrement()) return;
    __builtin_prefetch(main.load());
    epoch::Defer(this, [](void* garbage) {
      auto* node = static_cast<INode*>(garbage);
      node->main.load()->Destroy();
      delete node;
    });
  }

  std::atomic<MainNode<Leaf>*> main;
  RefCount references;
};

}  // namespace coppice::ctrie
