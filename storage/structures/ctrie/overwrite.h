// The fast way for the commonest write, which gives a key that is present another leaf. It stores
// the leaf in the key's slot, and so allocates and copies nothing. Ctrie::TryOverwrite says who may
// call it, and what it does.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <cstdint>
#include <span>

#include "scheduler/cache_line.h"
#include "storage/structures/ctrie/hashed_key.h"
#include "storage/structures/ctrie/lookup.h"
#include "storage/structures/ctrie/nodes.h"

namespace coppice::ctrie {

template <class Leaf>
struct Write {
  HashedKey key;
  const Leaf* leaf;  // Null to remove the key.
};

// A group of writes on their way down the trie. As in LookupGroup they go in lock step, and each
// pass prefetches what the next one reads. No GCAS is under way, so every node is committed.
template <class Leaf>
class OverwriteProbes {
 public:
  OverwriteProbes(INode<Leaf>* top, std::span<const Write<Leaf>> writes)
      : writes_(writes), going_count_(writes.size()) {
    assert(writes.size() <= kLookupGroup);
    for (size_t i = 0; i < going_count_; ++i) {
      going_[i] = {.branch = Branch<Leaf>(top), .index = static_cast<uint16_t>(i)};
    }
    for (int shift = 0; going_count_ > 0 && shift < kHashBits; shift += kBitsPerLevel) {
      GoToMainNodes();
      GoToSlots(shift);
      FollowBranches();
    }
  }

  // Overwrites the leaves that the probes have reached, where they have the right key.
  void Overwrite(const Leaf** replaced) {
    std::fill_n(replaced, writes_.size(), nullptr);
    for (const Probe& probe : std::span(at_leaves_).first(at_leaves_count_)) {
      const Write<Leaf>& write = writes_[probe.index];
      const Leaf* old_leaf = probe.branch.leaf();
      if (probe.is_frozen || write.leaf == nullptr || old_leaf->key() != write.key.bytes) continue;

      probe.main->ReplaceInPlace(probe.flag, Branch<Leaf>::Retained(write.leaf));
      replaced[probe.index] = old_leaf;
    }
  }

 private:
  struct Probe {
    MainNode<Leaf>* main;  // The node that it has reached.
    uint64_t flag;         // Its slot there.
    Branch<Leaf> branch;   // The last link that it has read.
    uint16_t index;        // Into `writes_`.
    bool is_frozen;        // Whether a frozen link has led to `main`.
  };

  std::span<Probe> going() { return std::span(going_).first(going_count_); }

  void GoToMainNodes() {
    for (Probe& probe : going()) {
      probe.is_frozen |= probe.branch.is_frozen();
      probe.main = probe.branch.inode()->main.load();
      PrefetchLine(probe.main);
    }
  }

  // A probe ends here if the node does not have its slot.
  void GoToSlots(int shift) {
    size_t kept = 0;
    for (Probe probe : going()) {
      probe.flag = FlagOf(writes_[probe.index].key.hash, shift);
      const bool has_slot = probe.main->Has(probe.flag);
      PrefetchLine(probe.main->SlotOf(probe.flag));
      const bool will_be_copied = probe.is_frozen || !has_slot;
      if (will_be_copied) probe.main->PrefetchSlots();
      going_[kept] = probe;
      kept += has_slot;
    }
    going_count_ = kept;
  }

  // A probe ends here if it has reached a leaf. It is written to both lists and counted in one,
  // which avoids a jump that the processor cannot predict.
  void FollowBranches() {
    size_t kept = 0;
    size_t at_leaves = at_leaves_count_;
    for (Probe probe : going()) {
      probe.branch = probe.main->SlotOf(probe.flag)->Load();
      const char* target = static_cast<const char*>(probe.branch.address());
      PrefetchLine(target);
      // A leaf's key may reach into the next cache line.
      PrefetchLine(target + (probe.branch.is_inode() ? 0 : kCacheLineBytes * 3 / 4));
      if (probe.branch.is_borrowed() && !probe.is_frozen) probe.main->PrefetchLoan();

      going_[kept] = probe;
      at_leaves_[at_leaves] = probe;
      kept += probe.branch.is_inode();
      at_leaves += !probe.branch.is_inode();
    }
    going_count_ = kept;
    at_leaves_count_ = at_leaves;
  }

  const std::span<const Write<Leaf>> writes_;
  std::array<Probe, kLookupGroup> going_;
  size_t going_count_;
  std::array<Probe, kLookupGroup> at_leaves_;
  size_t at_leaves_count_ = 0;
};

}  // namespace coppice::ctrie
