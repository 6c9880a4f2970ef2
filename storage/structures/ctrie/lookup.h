// Lookups, for the live Ctrie and its snapshots alike. They renew nothing and compress nothing: an
// old generation and a tomb both hold what was current at some moment of the call.
//
// Any threads may call these at once, and each must hold an epoch guard.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <cstdint>
#include <span>

#include "scheduler/cache_line.h"
#include "scheduler/schedule_point.h"
#include "storage/structures/ctrie/hashed_key.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/ctrie/root.h"

namespace coppice::ctrie {

// Returns the index of `key` in an L-node, or the node's size if the key is not there.
template <class Leaf>
size_t IndexInList(const MainNode<Leaf>& list, std::string_view key) {
  const auto leaves = list.branches();
  const auto key_of = [](Branch<Leaf> branch) { return branch.leaf()->key(); };
  return std::ranges::find(leaves, key, key_of) - leaves.begin();
}

// Returns the key's leaf in the trie whose root is `node`, or null.
template <class Leaf>
const Leaf* Lookup(INode<Leaf>* node, Generation<Leaf> generation, HashedKey key) {
  for (int shift = 0; shift < kHashBits; shift += kBitsPerLevel) {
    const uint64_t flag = FlagOf(key.hash, shift);
    // Relaxed: the address is only a hint.
    node->main.load(std::memory_order_relaxed)->PrefetchSlot(flag);
    const Branch<Leaf> branch = ReadMain(*node, generation)->At(flag);
    if (!branch.is_inode()) {
      return branch && branch.leaf()->key() == key.bytes ? branch.leaf() : nullptr;
    }
    generation = generation.Below(branch);
    node = branch.inode();
  }

  // The hash is used up, so this is an L-node.
  const MainNode<Leaf>& list = *ReadMain(*node, generation);
  const size_t index = IndexInList(list, key.bytes);
  return index < list.size() ? list.branches()[index].leaf() : nullptr;
}

// The most keys that are looked up together.
inline constexpr size_t kLookupGroup = 64;

// One key's way down the trie, in LookupGroup.
struct Probe {
  // What to read next. At each level it is an I-node, then its main node, then the slot in that.
  const void* next;
  size_t key_index;
};

// Prefetches an I-node, or two lines' worth of a leaf, which may touch three lines. For an I-node
// it asks for one line three times, which is cheaper than a jump that the processor cannot predict.
template <class Leaf>
inline void PrefetchTarget(Branch<Leaf> branch) {
  const char* target = static_cast<const char*>(branch.address());
  PrefetchLine(target);
  PrefetchLine(target + (branch.is_inode() ? 0 : kCacheLineBytes));
  PrefetchLine(target + (branch.is_inode() ? 0 : 2 * kCacheLineBytes - 1));
}

// Looks up at most kLookupGroup keys, and puts the leaf of each, or null, at its index in `found`.
//
// The keys go down the trie in lock step, with three passes over them at each level. Each pass
// prefetches what the next one reads, so the keys wait for their cache misses together.
//
// The probes that are still going are kept at the front of their array. A pass writes each probe
// there, and counts it only if it goes on, which avoids a jump that the processor cannot predict.
template <class Leaf>
void LookupGroup(INode<Leaf>* top, Generation<Leaf> generation, std::span<const HashedKey> keys,
                 const Leaf** found) {
  std::array<Probe, kLookupGroup> probes;
  size_t at_inodes = keys.size();
  for (size_t i = 0; i < at_inodes; ++i) probes[i] = {.next = top, .key_index = i};
  std::fill_n(found, at_inodes, nullptr);

  for (int shift = 0; at_inodes > 0 && shift < kHashBits; shift += kBitsPerLevel) {
    // The first pass goes from each I-node to its main node.
    SchedulePoint("ctrie.read");
    for (Probe& probe : std::span(probes).first(at_inodes)) {
      probe.next = static_cast<const INode<Leaf>*>(probe.next)->main.load();
      PrefetchLine(probe.next);
    }

    // The second goes to the key's slot. A probe ends here if the node does not have that slot.
    size_t at_slots = 0;
    for (const Probe probe : std::span(probes).first(at_inodes)) {
      const auto& main = *static_cast<const MainNode<Leaf>*>(probe.next);
      if (!IsCommitted(main)) [[unlikely]] {
        // A lookup of this key alone settles the proposal.
        found[probe.key_index] = Lookup(top, generation, keys[probe.key_index]);
        continue;
      }
      const uint64_t flag = FlagOf(keys[probe.key_index].hash, shift);
      probes[at_slots] = {.next = main.SlotOf(flag), .key_index = probe.key_index};
      PrefetchLine(probes[at_slots].next);
      at_slots += main.Has(flag);
    }

    // The third follows the slot's branch. A probe ends here if that is a leaf.
    at_inodes = 0;
    for (const Probe probe : std::span(probes).first(at_slots)) {
      const Branch<Leaf> branch = static_cast<const Branch<Leaf>*>(probe.next)->Load();
      PrefetchTarget(branch);
      found[probe.key_index] = branch.is_inode() ? nullptr : branch.leaf();
      probes[at_inodes] = {.next = branch.address(), .key_index = probe.key_index};
      at_inodes += branch.is_inode();
    }
  }

  // A probe that is still going has reached an L-node.
  for (const Probe probe : std::span(probes).first(at_inodes)) {
    found[probe.key_index] = Lookup(top, generation, keys[probe.key_index]);
  }

  // The passes follow only the hash, which may have led to the leaf of another key.
  for (size_t i = 0; i < keys.size(); ++i) {
    if (found[i] != nullptr && found[i]->key() != keys[i].bytes) found[i] = nullptr;
  }
}

// As LookupGroup, for any number of keys.
template <class Leaf>
void LookupMany(INode<Leaf>* top, Generation<Leaf> generation, std::span<const HashedKey> keys,
                std::span<const Leaf*> found) {
  assert(keys.size() == found.size());
  if (keys.size() == 1) {
    found[0] = Lookup(top, generation, keys[0]);
    return;
  }
  for (size_t begin = 0; begin < keys.size(); begin += kLookupGroup) {
    const size_t count = std::min(kLookupGroup, keys.size() - begin);
    LookupGroup(top, generation, keys.subspan(begin, count), &found[begin]);
  }
}

}  // namespace coppice::ctrie
