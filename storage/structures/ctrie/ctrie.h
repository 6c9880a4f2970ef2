// A concurrent hash trie with constant-time snapshots: the Ctrie of Prokopec's thesis (EPFL 2014,
// section 4.2), without a garbage collector.
//
// It maps byte keys to immutable leaves. A Leaf has key(), Retain() and Release(), and is aligned
// to eight bytes. Any threads may call any method at once, unless it says otherwise. Each is
// linearizable, and lock-free apart from the allocator; writers can starve a snapshot, and
// snapshots a writer. A leaf that a method returns is valid until the guard ends, so retain it to
// keep it.
//
// nodes.h explains the kinds of node, and root.h the two atomic steps. Each snapshot ends a
// *generation*. The nodes of that one are then frozen, and a write first *renews* those on its
// path: it replaces them with copies that belong to the present generation.
//
// Where it departs from the paper:
// - Nodes carry no generation. A copy made for a new generation marks its links to I-nodes as
//   frozen, and a node is current if no frozen link leads to it.
// - A write renews only the I-node on its path, never its siblings. Copying a current sibling would
//   detach it, and lose a write that is about to commit there.
// - Lookups write nothing unless they meet a proposal.
// - A T-node, or tomb, is not a type: it is any node below the root that holds just one leaf.
// - A writer that knows what the others are doing may replace a branch in place. The paper copies
//   the C-node for that, because another thread might be copying or freezing it just then.
//
// Invariants:
// 1. Only nodes of the present generation change: an I-node's main pointer by a GCAS, and a slot of
//    a C-node in place.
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
#include "storage/structures/ctrie/overwrite.h"
#include "storage/structures/ctrie/root.h"
#include "storage/structures/ctrie/snapshot.h"
#include "storage/structures/memory/epoch.h"

namespace coppice {

// What a writer knows of the other threads. Lookups may go on in either case.
enum class OtherWriters : bool {
  kPossible,
  kNone,  // No other thread writes, or takes a snapshot, during the call. That saves copies.
};

// Every HashedKey given to it must come from kHash.
template <class Leaf, HashedKey (*kHash)(std::string_view) = HashKey>
class Ctrie {
 public:
  using Snapshot = CtrieSnapshot<Leaf>;

  Ctrie() : root_(Main::MakeCNode(/*bitmap=*/0, /*branches=*/{})) {}

  // A writable copy, in constant time.
  explicit Ctrie(const Snapshot& origin) : root_(Snapshot::FinalMain(*origin.top_).CountedCopy()) {}

  // A read-only copy, in constant time.
  Snapshot TakeSnapshot() {
    const epoch::Guard guard;
    return Snapshot(root_.StartGeneration());
  }

  // Returns the key's leaf, or null.
  const Leaf* Find(HashedKey key, const epoch::Guard&) const {
    Node* top = root_.Read();
    return ctrie::Lookup<Leaf>(top, {.root = &root_, .top = top}, key);
  }

  // Puts the leaf of each key, or null, at the same index in `found`. It is several times faster
  // than a Find for each key. Each lookup is linearizable, but they are not atomic together.
  void FindMany(std::span<const HashedKey> keys, std::span<const Leaf*> found,
                const epoch::Guard&) const {
    Node* top = root_.Read();
    ctrie::LookupMany<Leaf>(top, {.root = &root_, .top = top}, keys, found);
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

  const Leaf* Insert(HashedKey key, const Leaf& leaf, const epoch::Guard&,
                     OtherWriters others = OtherWriters::kPossible) {
    return Update(key, &leaf, others, [](const Leaf*) { return true; });
  }

  const Leaf* Remove(HashedKey key, const epoch::Guard&,
                     OtherWriters others = OtherWriters::kPossible) {
    return Update(key, nullptr, others, [](const Leaf*) { return true; });
  }

  // Does those of up to ctrie::kLookupGroup writes that only replace a leaf in a node of the
  // present generation, and puts that leaf at the same index in `replaced`. For any other write it
  // puts null there, and prefetches what Insert or Remove will need. The keys must be distinct.
  //
  // Meanwhile other threads may only look up, and call this for other keys.
  void TryOverwrite(std::span<const ctrie::Write<Leaf>> writes, const Leaf** replaced,
                    const epoch::Guard&) {
    ctrie::OverwriteProbes<Leaf>(root_.Read(), writes).Overwrite(replaced);
  }

  // Writes `desired` only if the key has `expected`, so it has succeeded if it returns `expected`.
  // Null stands for an absent key, which makes this insert-if-absent and remove-if too.
  const Leaf* CompareExchange(HashedKey key, const Leaf* expected, const Leaf* desired,
                              const epoch::Guard&) {
    return Update(key, desired, OtherWriters::kPossible,
                  [expected](const Leaf* present) { return present == expected; });
  }

 private:
  using Node = ctrie::INode<Leaf>;
  using Main = ctrie::MainNode<Leaf>;
  using Branch = ctrie::Branch<Leaf>;

  // A key's slot in a node of the present generation.
  struct Place {
    ctrie::Generation<Leaf> generation;
    Node* node;
    Main* main;         // What `node` pointed to when it was read.
    int shift = 0;      // The node's level: 0 at the root, and kHashBits or more at an L-node.
    uint64_t flag = 0;  // The slot's flag, in a C-node.
    size_t index = 0;   // Where the slot is, or would be, among the branches.
    Branch branch;      // What the slot holds.
  };

  // Gives the key the leaf `desired`, or removes it if that is null, provided that
  // `condition(present)` is true. Returns `present`, which is the leaf that the key had, or null.
  template <class Condition>
  const Leaf* Update(HashedKey key, const Leaf* desired, OtherWriters others,
                     const Condition& condition) {
    while (true) {
      Place place = Descend(key, others);
      const Leaf* occupant = place.branch.leaf();
      const Leaf* present =
          occupant != nullptr && occupant->key() == key.bytes ? occupant : nullptr;
      if (present == desired || !condition(present)) return present;

      Branch added = desired != nullptr ? Branch::Retained(desired) : Branch();
      const bool slot_has_another_key = occupant != present;
      if (slot_has_another_key) {
        added = MakeSubtree(Branch::Retained(occupant), kHash(occupant->key()).hash, added,
                            key.hash, place.shift + ctrie::kBitsPerLevel);
      }
      const bool replaced = TryReplace(place, added, others);
      if (!replaced) continue;

      // Going down once more compresses the tomb, and any that this makes above it.
      const bool left_a_tomb = place.shift > 0 && place.main->is_tomb();
      if (left_a_tomb) Descend(key, others);
      return present;
    }
  }

  // Finds the slot that holds the key's leaf, another leaf or nothing. On the way it renews the
  // nodes that are frozen, and compresses tombs.
  Place Descend(HashedKey key, OtherWriters others) {
    while (true) {
      if (std::optional<Place> place = TryDescend(key, others)) return *place;
    }
  }

  // One attempt at Descend. Returns nothing if it must start again from the root.
  std::optional<Place> TryDescend(HashedKey key, OtherWriters others) {
    Node* top = root_.Read();
    Place place{.generation = {.root = &root_, .top = top}, .node = top};
    place.main = ReadMain(*top, place.generation);

    while (place.shift < ctrie::kHashBits) {
      place.flag = ctrie::FlagOf(key.hash, place.shift);
      place.index = place.main->IndexOf(place.flag);
      place.branch = place.main->At(place.flag);
      if (!place.branch.is_inode()) return place;

      Node* child = place.branch.inode();
      Main* child_main = ReadMain(*child, place.generation.Below(place.branch));
      if (child_main->is_tomb()) {
        // Move the tomb's leaf up. This node may then be a tomb itself, so start again whether or
        // not that succeeds.
        TryReplace(place, Branch::Retained(child_main->branches()[0].leaf()), others);
        return std::nullopt;
      }
      if (place.branch.is_frozen()) {
        child_main = child_main->Renewed();
        child = new Node(child_main);
        const bool renewed = TryReplace(place, Branch(child), others);
        if (!renewed) return std::nullopt;
      }

      place.node = child;
      place.main = child_main;
      place.shift += ctrie::kBitsPerLevel;
    }

    // The hash is used up, so this is an L-node. A new key goes at its end.
    place.index = ctrie::IndexInList(*place.main, key.bytes);
    const bool listed = place.index < place.main->size();
    place.branch = listed ? place.main->branches()[place.index] : Branch();
    return place;
  }

  // Puts `added`, which may be empty, in the place's slot, and updates `place.main`. Returns false
  // if the node has changed or its generation has ended. Either way it takes the reference in
  // `added`.
  static bool TryReplace(Place& place, Branch added, OtherWriters others) {
    const bool keeps_its_shape = place.branch && added && place.shift < ctrie::kHashBits;
    if (keeps_its_shape && others == OtherWriters::kNone) {
      place.main->ReplaceInPlace(place.flag, added);
      return true;
    }

    Main* next = place.main->Edited(place.index, place.flag, place.branch, added);
    const bool committed = TryGcas(*place.node, place.main, next, place.generation);
    if (!committed) {
      // Nobody reads the branches of a node that did not commit, so this need not wait an epoch.
      if (added) added.Release();
      return false;
    }

    if (place.branch) place.main->ReleaseDropped(place.branch, place.flag);
    place.main = next;
    return true;
  }

  // Returns a subtree, for the level `shift`, of two leaves whose hashes agree at the levels above.
  // It takes over their references.
  static Branch MakeSubtree(Branch a, uint64_t a_hash, Branch b, uint64_t b_hash, int shift) {
    if (shift >= ctrie::kHashBits) return Branch(new Node(Main::MakeLNode({a, b})));

    const uint64_t a_flag = ctrie::FlagOf(a_hash, shift);
    const uint64_t b_flag = ctrie::FlagOf(b_hash, shift);
    if (a_flag == b_flag) {
      const Branch both = MakeSubtree(a, a_hash, b, b_hash, shift + ctrie::kBitsPerLevel);
      return Branch(new Node(Main::MakeCNode(a_flag, {both})));
    }

    // A C-node's branches are in the order of their flags.
    if (a_flag > b_flag) std::swap(a, b);
    return Branch(new Node(Main::MakeCNode(a_flag | b_flag, {a, b})));
  }

  ctrie::Root<Leaf> root_;
};

}  // namespace coppice
