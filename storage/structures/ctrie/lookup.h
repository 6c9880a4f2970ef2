// Lookups, for the live Ctrie and its snapshots alike. They renew nothing and compress nothing: an
// old generation and a tomb both hold what was current at some moment of the call.
#pragma once

#include <algorithm>
#include <array>
#include <cassert>
#include <cstdint>
#include <span>

#include "storage/structures/ctrie/hashed_key.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/ctrie/root.h"

namespace coppice::ctrie {

// The index of `key` in an L-node, or the node's size.
template <class Leaf>
size_t IndexInList(const MainNode<Leaf>& list, std::string_view key) {
  const auto leaves = list.branches();
  return std::ranges::find(leaves, key, [](Branch<Leaf> branch) { return branch.leaf()->key(); }) -
         leaves.begin();
}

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
  const MainNode<Leaf>& list = *ReadMain(*node, generation);
  const size_t index = IndexInList(list, key.bytes);
  return index < list.size() ? list.branches()[index].leaf() : nullptr;
}

inline constexpr size_t kLookupGroup = 64;

// Takes up to kLookupGroup keys down the trie in lock step. Each pass prefetches what the next one
// reads, so the keys wait for their cache misses together.
template <class Leaf>
void LookupGroup(INode<Leaf>* top, Generation<Leaf> generation, std::span<const HashedKey> keys,
                 const Leaf** found) {
  struct Probe {
    const void* next;  // An I-node, then its main node, then the slot in that.
    size_t key;
  };
  std::array<Probe, kLookupGroup> probes;
  size_t active = keys.size();
  for (size_t i = 0; i < active; ++i) probes[i] = {top, i};
  std::fill_n(found, active, nullptr);

  for (int shift = 0; active > 0 && shift < kHashBits; shift += kBitsPerLevel) {
    SchedulePoint("ctrie.read");
    for (Probe& probe : std::span(probes).first(active)) {
      probe.next = static_cast<const INode<Leaf>*>(probe.next)->main.load();
      __builtin_prefetch(probe.next);
    }

    size_t kept = 0;
    for (const Probe probe : std::span(probes).first(active)) {
      const auto& main = *static_cast<const MainNode<Leaf>*>(probe.next);
      if (!IsCommitted(main)) [[unlikely]] {
        found[probe.key] = Lookup(top, generation, keys[probe.key]);
        continue;
      }
      const uint64_t flag = FlagOf(keys[probe.key].hash, shift);
      probes[kept] = {main.SlotOf(flag), probe.key};
      __builtin_prefetch(probes[kept].next);
      kept += main.Has(flag);
    }

    active = 0;
    for (const Probe probe : std::span(probes).first(kept)) {
      const Branch<Leaf> branch = *static_cast<const Branch<Leaf>*>(probe.next);
      __builtin_prefetch(branch.address());
      // A leaf's second cache line is wanted too, for the rest of its value.
      __builtin_prefetch(static_cast<const char*>(branch.address()) + (branch.is_inode() ? 0 : 64));
      found[probe.key] = branch.is_inode() ? nullptr : branch.leaf();
      probes[active] = {branch.address(), probe.key};
      active += branch.is_inode();
    }
  }

  // Whatever is still going has reached an L-node.
  for (const Probe probe : std::span(probes).first(active)) {
    found[probe.key] = Lookup(top, generation, keys[probe.key]);
  }
  for (size_t i = 0; i < keys.size(); ++i) {
    if (found[i] != nullptr && found[i]->key() != keys[i].bytes) found[i] = nullptr;
  }
}

template <class Leaf>
void LookupMany(INode<Leaf>* top, Generation<Leaf> generation, std::span<const HashedKey> keys,
                std::span<const Leaf*> found) {
  assert(keys.size() == found.size());
  if (keys.size() == 1) {
    found[0] = Lookup(top, generation, keys[0]);
    return;
  }
  for (size_t i = 0; i < keys.size(); i += kLookupGroup) {
    LookupGroup(top, generation, keys.subspan(i, std::min(kLookupGroup, keys.size() - i)),
                &found[i]);
  }
}

}  // namespace coppice::ctrie
