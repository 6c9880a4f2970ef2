// A concurrent hash trie with constant-time snapshots: the Ctrie of Prokopec's thesis (EPFL 2014,
// section 4.2), without a garbage collector.
//
// It maps byte keys to immutable leaves. A Leaf has key(), Retain() and Release(), and is aligned
// to eight bytes. Any threads may call any method at once. Each is linearizable, and lock-free
// apart from the allocator; writers can starve a snapshot, and snapshots a writer. A leaf that a
// method returns is valid until the guard ends, so retain it to keep it.
//
// Where it departs from the paper:
// - Nodes carry no generation. A copy made for a new generation marks its links to I-nodes as
//   frozen, and a node is current if no frozen link leads to it.
// - A write renews only the I-node on its path, never its siblings. Copying a current sibling would
//   detach it, and lose a write that is about to commit there.
// - Lookups write nothing unless they meet a proposal.
// - A T-node is not a type: it is any node below the root that holds just one leaf.
//
// Invariants:
// 1. Only an I-node's main pointer changes, and only by a GCAS in the present generation.
// 2. A tomb is its I-node's last value. Writers that meet it move its leaf up into the parent.
// 3. Only the root's C-node can be empty.
//
// Who frees what:
// - I-nodes and leaves count the main nodes and snapshots that link to them. Readers count nothing.
// - A main node has one owner, its I-node. Its replacement takes over its branches without counting
//   them, and only the shell is retired. When a frozen node is renewed, the copy borrows its
//   branches under a Loan or, failing that, counts them.
// - A link that readers may be following is released after an epoch, so a count never rises from 0.
#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <string_view>

#include "storage/structures/ctrie/hashed_key.h"
#include "storage/structures/ctrie/lookup.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/ctrie/root.h"
#include "storage/structures/ctrie/snapshot.h"
#include "storage/structures/memory/epoch.h"

namespace coppice {

// Every HashedKey given to it must come from kHash.
template <class Leaf, HashedKey (*kHash)(std::string_view) = HashKey>
class Ctrie {
 public:
  using Snapshot = CtrieSnapshot<Leaf>;

  Ctrie() : root_(Main::MakeCNode(0, {})) {}

  // A writable copy, in constant time.
  explicit Ctrie(const Snapshot& origin) : root_(Snapshot::FinalMain(*origin.top_).CountedCopy()) {}

  // A read-only copy, in constant time.
  Snapshot TakeSnapshot() {
    const epoch::Guard guard;
    return Snapshot(root_.StartGeneration());
  }

  const Leaf* Find(HashedKey key, const epoch::Guard&) const {
    Node* top = root_.Read();
    return ctrie::Lookup<Leaf>(top, {&root_, top}, key);
  }

  // Several times faster than a Find for each key. Each is linearizable, but not all as one.
  void FindMany(std::span<const HashedKey> keys, std::span<const Leaf*> found,
                const epoch::Guard&) const {
    Node* top = root_.Read();
    ctrie::LookupMany<Leaf>(top, {&root_, top}, keys, found);
  }

  // Brings the keys' paths into the cache together, for operations that follow one by one.
  void Prefetch(std::span<const HashedKey> keys, const epoch::Guard& guard) const {
    std::array<const Leaf*, ctrie::kLookupGroup> found;
    while (keys.size() > 1) {
      const size_t count = std::min(keys.size(), found.size());
      FindMany(keys.first(count), std::span(found).first(count), guard);
      keys = keys.subspan(count);
    }
  }

  // The writes return the leaf that the key had, or null. The trie retains what it stores.

  const Leaf* Insert(HashedKey key, const Leaf& leaf, const epoch::Guard&) {
    return Update(key, &leaf, [](const Leaf*) { return true; });
  }

  const Leaf* Remove(HashedKey key, const epoch::Guard&) {
    return Update(key, nullptr, [](const Leaf*) { return true; });
  }

  // Writes `desired` only if the key has `expected`, and so succeeded if it returns that. Null
  // stands for absent: this is insert-if-absent, replace-if and remove-if.
  const Leaf* CompareExchange(HashedKey key, const Leaf* expected, const Leaf* desired,
                              const epoch::Guard&) {
    return Update(key, desired, [expected](const Leaf* present) { return present == expected; });
  }

 private:
  using Node = ctrie::INode<Leaf>;
  using Main = ctrie::MainNode<Leaf>;
  using Branch = ctrie::Branch<Leaf>;

  // A key's slot in a current node.
  struct Place {
    ctrie::Generation<Leaf> generation;
    Node* node;
    Main* main;
    int shift = 0;
    uint64_t flag = 0;
    size_t index = 0;
    Branch branch;
  };

  template <class Condition>
  const Leaf* Update(HashedKey key, const Leaf* desired, const Condition& condition) {
    while (true) {
      Place place = Descend(key);
      const Leaf* occupant = place.branch.leaf();
      const Leaf* present = occupant && occupant->key() == key.bytes ? occupant : nullptr;
      if (present == desired || !condition(present)) return present;

      Branch added = desired ? Branch::Retained(desired) : Branch();
      if (occupant != present) {
        added = Split(Branch::Retained(occupant), kHash(occupant->key()).hash, added, key.hash,
                      place.shift + ctrie::kBitsPerLevel);
      }
      if (!TryReplace(place, added)) continue;
      // Going down once more compresses the tomb, and any that this makes above it.
      if (place.shift > 0 && place.main->is_tomb()) Descend(key);
      return present;
    }
  }

  // Finds the slot that holds the key's leaf, another leaf or nothing.
  Place Descend(HashedKey key) {
    while (true) {
      if (std::optional<Place> place = TryDescend(key)) return *place;
    }
  }

  std::optional<Place> TryDescend(HashedKey key) {
    Node* top = root_.Read();
    Place place{.generation = {&root_, top}, .node = top};
    place.main = ReadMain(*top, place.generation);
    while (place.shift < ctrie::kHashBits) {
      place.flag = ctrie::FlagOf(key.hash, place.shift);
      place.index = place.main->IndexOf(place.flag);
      place.branch = place.main->At(place.flag);
      if (!place.branch.is_inode()) return place;

      Node* child = place.branch.inode();
      Main* below = ReadMain(*child, place.generation.Below(place.branch));
      if (below->is_tomb()) {
        // This node may be a tomb now, so start again whether or not the leaf moved.
        TryReplace(place, Branch::Retained(below->branches()[0].leaf()));
        return std::nullopt;
      }
      if (place.branch.is_frozen()) {
        below = below->Renewed();
        child = new Node(below);
        if (!TryReplace(place, Branch(child))) return std::nullopt;
      }
      place.node = child;
      place.main = below;
      place.shift += ctrie::kBitsPerLevel;
    }
    place.index = ctrie::IndexInList(*place.main, key.bytes);
    const bool listed = place.index < place.main->size();
    place.branch = listed ? place.main->branches()[place.index] : Branch();
    return place;
  }

  // Puts `added`, whose reference it takes, in the place's slot, and updates `place.main`.
  static bool TryReplace(Place& place, Branch added) {
    Main* next = place.main->Edited(place.index, place.flag, place.branch, added);
    if (!TryGcas(*place.node, place.main, next, place.generation)) {
      // Nobody reads the branches of a node that did not commit.
      if (added) added.Release();
      return false;
    }
    if (place.branch) place.main->ReleaseDropped(place.branch, place.flag);
    place.main = next;
    return true;
  }

  // A subtree of two leaves whose hashes agree below `shift`.
  static Branch Split(Branch a, uint64_t a_hash, Branch b, uint64_t b_hash, int shift) {
    if (shift >= ctrie::kHashBits) return Branch(new Node(Main::MakeLNode({a, b})));
    const uint64_t a_flag = ctrie::FlagOf(a_hash, shift);
    const uint64_t b_flag = ctrie::FlagOf(b_hash, shift);
    if (a_flag == b_flag) {
      const Branch both = Split(a, a_hash, b, b_hash, shift + ctrie::kBitsPerLevel);
      return Branch(new Node(Main::MakeCNode(a_flag, {both})));
    }
    if (a_flag > b_flag) std::swap(a, b);
    return Branch(new Node(Main::MakeCNode(a_flag | b_flag, {a, b})));
  }

  ctrie::Root<Leaf> root_;
};

}  // namespace coppice
