// How a hash chooses its way down the Ctrie, and the links that it follows. ctrie.h has the
// algorithm and the invariants.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "storage/structures/memory/epoch.h"

namespace coppice::ctrie {

// Each level of the trie uses the next bits of the hash, from the lowest up, to choose a slot. A
// level is named by its `shift`, which is how many bits the levels above it have used.
inline constexpr int kBitsPerLevel = 6;
inline constexpr int kHashBits = 64;
inline constexpr size_t kSlotsPerNode = size_t{1} << kBitsPerLevel;

// A flag is the one bit that stands for a slot in a C-node's bitmap. Returns the flag of the slot
// that `hash` chooses at that level.
constexpr uint64_t FlagOf(uint64_t hash, int shift) {
  return uint64_t{1} << ((hash >> shift) & (kSlotsPerNode - 1));
}

constexpr uint64_t LowestFlag(uint64_t flags) { return flags & -flags; }
constexpr uint64_t WithoutLowestFlag(uint64_t flags) { return flags & (flags - 1); }

template <class Leaf>
struct INode;  // In nodes.h.

// A link to a leaf, to an I-node or to nothing, in one tagged word. Copying or destroying a Branch
// changes no reference count.
template <class Leaf>
class Branch {
 public:
  Branch() = default;
  explicit Branch(const Leaf* leaf) : word_(reinterpret_cast<uintptr_t>(leaf)) {}
  explicit Branch(INode<Leaf>* node) : word_(reinterpret_cast<uintptr_t>(node) | kINodeTag) {}

  // Adds a reference to the leaf, and returns a link to it.
  static Branch Retained(const Leaf* leaf) {
    leaf->Retain();
    return Branch(leaf);
  }

  // For a link in a node of the present generation, which a writer may replace in place.
  Branch Load() const { return FromWord(std::atomic_ref(const_cast<uintptr_t&>(word_)).load()); }
  void Store(Branch branch) { std::atomic_ref(word_).store(branch.word_); }

  explicit operator bool() const { return word_ != 0; }

  bool is_inode() const { return (word_ & kINodeTag) != 0; }
  // The I-node belongs to an earlier generation, and so does everything below it.
  bool is_frozen() const { return (word_ & kFrozenTag) != 0; }
  // The node that has this link shares its reference with the node that it was renewed from, under
  // their Loan.
  bool is_borrowed() const { return (word_ & kBorrowedTag) != 0; }

  // The link as a copy for a new generation has it, if that copy has a reference of its own.
  Branch AsFrozen() const { return FromWord((word_ & ~kBorrowedTag) | kFrozenTag); }
  // The same, if the copy borrows the reference.
  Branch AsFrozenAndBorrowed() const { return FromWord(word_ | kFrozenTag | kBorrowedTag); }

  void* address() const { return reinterpret_cast<void*>(word_ & ~kAllTags); }
  INode<Leaf>* inode() const { return static_cast<INode<Leaf>*>(address()); }
  // Null if the link is empty.
  const Leaf* leaf() const { return static_cast<const Leaf*>(address()); }

  void Retain() const {
    if (is_inode()) {
      inode()->Retain();
    } else {
      leaf()->Retain();
    }
  }

  void Release() const {
    if (is_inode()) {
      inode()->Release();
    } else {
      leaf()->Release();
    }
  }

  // Release, for a link that readers may still be following.
  void ReleaseAfterEpoch() const {
    if (is_inode()) {
      epoch::Retire(inode(), [](void* node) { static_cast<INode<Leaf>*>(node)->Release(); });
    } else {
      epoch::Retire(leaf(), [](void* leaf) { static_cast<const Leaf*>(leaf)->Release(); });
    }
  }

 private:
  // Leaves and I-nodes are aligned to eight bytes, which leaves three bits for tags.
  static constexpr uintptr_t kINodeTag = 1;
  static constexpr uintptr_t kFrozenTag = 2;
  static constexpr uintptr_t kBorrowedTag = 4;
  static constexpr uintptr_t kAllTags = kINodeTag | kFrozenTag | kBorrowedTag;

  static Branch FromWord(uintptr_t word) {
    Branch branch;
    branch.word_ = word;
    return branch;
  }

  uintptr_t word_ = 0;
};

}  // namespace coppice::ctrie
