// An array of sequential objects, its lanes, that threads work on side by side and that merges with
// another in constant time: Coulombe, "MergeArray and Scalable, Relaxed, Concurrent, Mergeable
// Priority Queues", MIT 2015, sections 3 and 4.
//
// A MergeArray is a handle to a bag of lanes. A merge only posts a notice in each lane of the older
// bag, and whoever next locks that lane melds the other's element in. An Element is made empty by
// default, and has `void Meld(Element& other) noexcept`, which takes all that `other` holds.
//
// Any threads may call any method at once, on one handle or on many, and each is linearizable.
// Merge is lock-free apart from the allocator: whoever meets an unfinished one completes it.
// ApplyUntil passes over locked lanes, so it is lock-free if its function accepts any lane and
// there are at least as many lanes as threads. The others wait for locks, and are deadlock-free.
// The functions given to them must not throw, block or use a MergeArray.
//
// Where it departs from the paper:
// - The width is part of the type and ids are drawn here, so no merge is refused.
// - Lists hold notices and not the lanes themselves. A stalled helper can then only post a spare
//   notice, where the paper's would link in a lane that was consumed, and here freed.
// - Merges are evaluated in a loop. The paper recurses, with a lock held at each level.
// - Two lanes, or all, can be held together. A priority queue needs both.
//
// Invariants:
// 1. A bag's `next` has a lower id. It is set once, and then only moved further along the path.
// 2. A bag counts as merged only when each of its lanes has a notice in a list on that path, and no
//    lane is absorbed before that.
// 3. A lane is used only with no notice pending, and only while its bag is not merged.
// 4. A thread that waits for a lane holds only lanes of lower bags, or lower lanes of that bag.
//
// Who frees what: handles and `next` links count as uses of a bag, and notices as links to it. A
// bag's last use ends its use of the next, which breaks the cycle with the notices there. Its last
// link frees it. Counts fall an epoch after the link is cut, so those who follow one count nothing.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <span>
#include <thread>

#include "storage/structures/memory/epoch.h"
#include "storage/structures/merge_array/bag.h"
#include "storage/structures/merge_array/random_lane.h"

namespace coppice {

template <class Element, size_t kWidth>
class MergeArray {
 public:
  MergeArray() = default;
  ~MergeArray() { bag_.load()->DropUseAfterEpoch(); }
  MergeArray(const MergeArray&) = delete;
  MergeArray& operator=(const MergeArray&) = delete;

  // From then on both handles, and all that were merged with either, mean one array. False if they
  // did before.
  bool Merge(MergeArray& other) {
    const epoch::Guard guard;
    while (true) {
      Bag* a = Resolve();
      Bag* b = other.Resolve();
      if (a == b) return false;
      if (Bag::TryMerge(a, b)) return true;
    }
  }

  // Calls `bool apply(Element&, size_t lane)` on one lane after another, from a random one on,
  // until it returns true.
  template <class Apply>
  void ApplyUntil(const Apply& apply) {
    const epoch::Guard guard;
    const size_t first = merge_array::RandomLane(kWidth);
    for (size_t tries = 0;; ++tries) {
      const size_t lane = (first + tries) % kWidth;
      bool done = false;
      TryApply(std::array{lane}, [&](Bag& bag) { done = apply(bag.element(lane), lane); });
      if (done) return;
      if (tries % kWidth == kWidth - 1) std::this_thread::yield();
    }
  }

  // Calls `apply(Element&)` on that lane. What is in a lane keeps its index through all merges.
  template <class Apply>
  void ApplyAt(size_t lane, const Apply& apply) {
    const epoch::Guard guard;
    while (!TryApply(std::array{lane}, [&](Bag& bag) { apply(bag.element(lane)); })) {
      std::this_thread::yield();
    }
  }

  // Calls `apply(std::span<Element* const>)` on two random lanes together.
  template <class Apply>
  void ApplyToTwo(const Apply& apply) {
    const epoch::Guard guard;
    for (size_t tries = 1;; ++tries) {
      const size_t a = merge_array::RandomLane(kWidth);
      const size_t b = (a + 1 + merge_array::RandomLane(kWidth - 1)) % kWidth;
      const auto both = [&](Bag& bag) { apply(std::array{&bag.element(a), &bag.element(b)}); };
      if (TryApply(std::array{a, b}, both)) return;
      if (tries % kWidth == 0) std::this_thread::yield();
    }
  }

  // The same on all lanes together.
  template <class Apply>
  void ApplyToAll(const Apply& apply) {
    const epoch::Guard guard;
    std::array<size_t, kWidth> lanes;
    for (size_t i = 0; i < kWidth; ++i) lanes[i] = i;
    for (bool done = false; !done;) {
      Bag& bag = *Resolve();
      for (const size_t lane : lanes) {
        while (!bag.TryLock(lane)) std::this_thread::yield();
      }
      while (!TrySettle(bag, lanes)) std::this_thread::yield();
      done = !bag.merged();
      if (done) {
        std::array<Element*, kWidth> elements;
        for (const size_t lane : lanes) elements[lane] = &bag.element(lane);
        apply(elements);
      }
      for (const size_t lane : lanes) bag.Unlock(lane);
    }
  }

 private:
  using Bag = merge_array::Bag<Element, kWidth>;
  static_assert(kWidth >= 2);

  // Moves the handle along too, which lets go of the bags behind it.
  Bag* Resolve() {
    Bag* known = bag_.load();
    Bag* bag = known->Resolve();
    if (bag == known) return bag;
    bag->AddUse();
    SchedulePoint("merge_array.update");
    Bag* expected = known;
    (bag_.compare_exchange_strong(expected, bag) ? known : bag)->DropUseAfterEpoch();
    return bag;
  }

  // Until one pass finds nothing pending, since a merge that only some of the lanes have taken in
  // would be seen in part.
  static bool TrySettle(Bag& bag, std::span<const size_t> lanes) {
    for (bool settled = false; !settled;) {
      settled = true;
      for (const size_t lane : lanes) {
        if (!bag.HasPendingMerges(lane)) continue;
        if (!bag.TryEvaluateMerges(lane)) return false;
        settled = false;
      }
    }
    return true;
  }

  // One attempt, which waits for nothing.
  template <size_t kCount, class Apply>
  bool TryApply(const std::array<size_t, kCount>& lanes, const Apply& apply) {
    Bag& bag = *Resolve();
    size_t held = 0;
    while (held < kCount && bag.TryLock(lanes[held])) ++held;
    const bool usable = held == kCount && TrySettle(bag, lanes) && !bag.merged();
    if (usable) {
      SchedulePoint("merge_array.apply");
      apply(bag);
    }
    while (held > 0) bag.Unlock(lanes[--held]);
    return usable;
  }

  std::atomic<Bag*> bag_{new Bag};
};

}  // namespace coppice
