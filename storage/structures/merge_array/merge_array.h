// An array of sequential objects, its lanes, that threads work on side by side and that merges with
// another in constant time: Coulombe, "MergeArray and Scalable, Relaxed, Concurrent, Mergeable
// Priority Queues", MIT 2015, sections 3 and 4.
//
// A MergeArray is a handle to a *bag* of kWidth lanes, each with a lock and an Element. A merge
// only posts a *notice* in each lane of the older bag. Whoever next locks that lane *absorbs* the
// same lane of the other bag, by melding its element in. A default-constructed Element is empty,
// and `void Meld(Element& other) noexcept` takes all that `other` holds.
//
// Any threads may call any method at once, on one handle or on many, and each is linearizable.
// Merge is lock-free apart from the allocator: whoever meets an unfinished one completes it.
// ApplyUntil passes over locked lanes, so it is lock-free if its function accepts any lane and
// there are at least as many lanes as threads. The others wait for locks, and are deadlock-free.
// The functions given to them must not throw, block or use a MergeArray.
//
// Where it departs from the paper:
// - The width is part of the type and ids are drawn here, so no merge is refused.
// - A lane's list holds notices, and not the merged lanes themselves. A stalled helper can then
//   only post a spare notice. In the paper it would link in a lane that has been consumed, and
//   without a garbage collector that lane may have been freed.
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
// Who frees what: a merged bag points to its `next`, whose notices point back, so a bag has two
// counts.
// - Its *uses* are the handles and `next` pointers that lead to it. When the last one goes, the bag
//   gives up its own use of its `next`, which breaks the cycle.
// - Its *links* are its notices, and one more while it has any use. The last one frees it.
// - A count falls an epoch after the pointer is cut, so a thread that follows one counts nothing.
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

  // Makes both handles, and all that were merged with either, stand for one array. Returns false if
  // they did before.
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

      const bool went_round_all_lanes = tries % kWidth == kWidth - 1;
      if (went_round_all_lanes) std::this_thread::yield();
    }
  }

  // Calls `apply(Element&)` on that lane. What is in a lane keeps its index through all merges.
  template <class Apply>
  void ApplyAt(size_t lane, const Apply& apply) {
    const epoch::Guard guard;
    const auto apply_to_lane = [&](Bag& bag) { apply(bag.element(lane)); };
    while (!TryApply(std::array{lane}, apply_to_lane)) std::this_thread::yield();
  }

  // Calls `apply(std::span<Element* const>)` on two different random lanes together.
  template <class Apply>
  void ApplyToTwo(const Apply& apply) {
    const epoch::Guard guard;
    for (size_t tries = 1;; ++tries) {
      const size_t a = merge_array::RandomLane(kWidth);
      const size_t distance = 1 + merge_array::RandomLane(kWidth - 1);
      const size_t b = (a + distance) % kWidth;
      const auto apply_to_both = [&](Bag& bag) {
        apply(std::array{&bag.element(a), &bag.element(b)});
      };
      if (TryApply(std::array{a, b}, apply_to_both)) return;
      if (tries % kWidth == 0) std::this_thread::yield();
    }
  }

  // Calls `apply(std::span<Element* const>)` on all lanes together.
  template <class Apply>
  void ApplyToAll(const Apply& apply) {
    const epoch::Guard guard;
    std::array<size_t, kWidth> lanes;
    for (size_t i = 0; i < kWidth; ++i) lanes[i] = i;

    while (true) {
      Bag& bag = *Resolve();
      for (const size_t lane : lanes) {
        while (!bag.TryLock(lane)) std::this_thread::yield();
      }
      while (!TryEvaluateAllMerges(bag, lanes)) std::this_thread::yield();

      // If the bag has been merged into another meanwhile, start again with that one.
      const bool usable = !bag.merged();
      if (usable) {
        std::array<Element*, kWidth> elements;
        for (const size_t lane : lanes) elements[lane] = &bag.element(lane);
        apply(elements);
      }
      for (const size_t lane : lanes) bag.Unlock(lane);
      if (usable) return;
    }
  }

 private:
  using Bag = merge_array::Bag<Element, kWidth>;
  static_assert(kWidth >= 2);

  // Returns the bag that this handle stands for now. It points the handle straight at that bag too,
  // which lets go of the merged bags on the way.
  Bag* Resolve() {
    Bag* known = bag_.load();
    Bag* current = known->Resolve();
    if (current == known) return current;

    current->AddUse();
    SchedulePoint("merge_array.update");
    Bag* expected = known;
    const bool moved = bag_.compare_exchange_strong(expected, current);
    Bag* unused = moved ? known : current;
    unused->DropUseAfterEpoch();
    return current;
  }

  // Evaluates the pending merges of `lanes`, which the caller has locked. Returns false if one of
  // them needs a lane that another thread holds.
  //
  // It repeats until one pass finds nothing pending. Otherwise the caller could see half a merge,
  // which only some of the lanes have taken in.
  static bool TryEvaluateAllMerges(Bag& bag, std::span<const size_t> lanes) {
    while (true) {
      bool found_pending = false;
      for (const size_t lane : lanes) {
        if (!bag.HasPendingMerges(lane)) continue;
        if (!bag.TryEvaluateMerges(lane)) return false;
        found_pending = true;
      }
      if (!found_pending) return true;
    }
  }

  // Calls `apply(Bag&)` with `lanes` locked and up to date. It waits for nothing: it returns false,
  // without the call, if a lane that it needs is locked or if the bag has just been merged.
  template <size_t kCount, class Apply>
  bool TryApply(const std::array<size_t, kCount>& lanes, const Apply& apply) {
    Bag& bag = *Resolve();
    size_t locked = 0;
    while (locked < kCount) {
      if (!bag.TryLock(lanes[locked])) break;
      ++locked;
    }

    bool usable = false;
    if (locked == kCount) {
      const bool up_to_date = TryEvaluateAllMerges(bag, lanes);
      usable = up_to_date && !bag.merged();
    }
    if (usable) {
      SchedulePoint("merge_array.apply");
      apply(bag);
    }

    while (locked > 0) {
      --locked;
      bag.Unlock(lanes[locked]);
    }
    return usable;
  }

  std::atomic<Bag*> bag_{new Bag};  // Counts as a use of the bag, which may have been merged since.
};

}  // namespace coppice
