// The Ctrie's nodes and their ownership. ctrie.h has the algorithm and the invariants.
#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>

#include "storage/memory/epoch.h"
#include "storage/memory/heap.h"
#include "storage/memory/ref.h"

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
  friend bool operator==(Branch, Branch) = default;

  bool is_inode() const { return (word_ & kINode) != 0; }
  // The I-node belongs to an earlier generation, and so does everything below it.
  bool is_frozen() const { return (word_ & kFrozen) != 0; }
  Branch Frozen() const { return FromWord(word_ | (is_inode() ? kFrozen : 0)); }

  void* address() const { return reinterpret_cast<void*>(word_ & ~(kINode | kFrozen)); }
  INode<Leaf>* inode() const { return static_cast<INode<Leaf>*>(address()); }
  const Leaf* leaf() const { return reinterpret_cast<const Leaf*>(word_); }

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
    Link* out = std::copy_n(slots(), index, copy->slots());
    if (added) *out++ = added;
    std::copy(slots() + rest, slots() + old_size, out);
    return copy;
  }

  // A copy for a new generation, which shares every branch with this node.
  MainNode* Renewed() const {
    MainNode* copy = Allocate(is_list() ? kList : 0, shape_, size());
    PrefetchCounts();
    Link* out = copy->slots();
    for (const Link branch : branches()) {
      branch.Retain();
      *out++ = branch.Frozen();
    }
    return copy;
  }

  // Frees the node alone, whose branches belong to another.
  static void FreeShell(void* node) {
    heap::Free(node, BytesFor(static_cast<MainNode*>(node)->size()));
  }

  void Destroy() {
    PrefetchCounts();
    for (const Link branch : branches()) branch.Release();
    FreeShell(this);
  }

  // GCAS: the node is committed when no pointer is left here.
  std::atomic<uintptr_t> state;

 private:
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

  // Atomic updates would take their cache misses one at a time.
  void PrefetchCounts() const {
    for (const Link branch : branches()) __builtin_prefetch(branch.address(), 1);
  }

  Link* slots() { return reinterpret_cast<Link*>(this + 1); }
  const Link* slots() const { return reinterpret_cast<const Link*>(this + 1); }

  const uint64_t shape_;  // A C-node's bitmap, or an L-node's length.
};

// The only node that changes. It is the sole owner of its main node.
template <class Leaf>
struct INode : heap::Counted {
  explicit INode(MainNode<Leaf>* main) : main(main) {}

  void Retain() const { references.Increment(); }
  void Release() const {
    if (!references.Decrement()) return;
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
