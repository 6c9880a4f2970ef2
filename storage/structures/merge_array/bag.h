// The inside of a MergeArray: bags of lanes, and the protocol that merges one bag into another.
// merge_array.h states the guarantees and who frees what. Every call needs an epoch guard.
//
// A bag goes through three states, in this order:
//   live       `next_` is null.
//   claimed    TryMerge has set `next_`. Whoever meets the bag helps to post its notices.
//   merged     Every lane has a notice posted, and `merged_` is set. Its lanes can be absorbed.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "scheduler/cache_line.h"
#include "scheduler/schedule_point.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"

namespace coppice::merge_array {

// Ids order the bags: a merge goes from the higher to the lower.
inline constinit std::atomic<uint64_t> last_bag_id{0};

template <class Element, size_t kWidth>
class Bag : public heap::Counted {
 public:
  Bag() = default;
  ~Bag() {
    for (Lane& lane : lanes_) {
      DiscardAll(lane.taken);
      Notice* posted = lane.posted.load();
      if (posted != Closed()) DiscardAll(posted);
    }
  }

  // A use is a handle, or the `next_` of a bag that is in use. A new bag has one.
  void AddUse() { uses_.Increment(); }
  void DropUseAfterEpoch() { epoch::Retire(this, DropUse); }

  // Returns the live bag at the end of the path from this one. It finishes the merges on the way,
  // and shortens the path.
  Bag* Resolve() {
    Bag* bag = this;
    while (Bag* next = bag->next_.load()) {
      bag->FinishMerge();
      if (next->merged_.load()) bag->Bypass(next);
      bag = next;
    }
    return bag;
  }

  // Merges the newer of two different bags, which came from Resolve, into the older. Returns false
  // if another merge has claimed the newer one since.
  static bool TryMerge(Bag* a, Bag* b) {
    const bool a_is_older = a->id_ < b->id_;
    Bag* source = a_is_older ? b : a;
    Bag* target = a_is_older ? a : b;

    target->AddUse();
    SchedulePoint("merge_array.claim");
    Bag* expected = nullptr;
    const bool claimed = source->next_.compare_exchange_strong(expected, target);
    if (!claimed) {
      target->DropUseAfterEpoch();
      return false;
    }

    source->FinishMerge();
    return true;
  }

  bool merged() const { return merged_.load(); }

  [[nodiscard]] bool TryLock(size_t index) {
    SchedulePoint("merge_array.lock");
    std::atomic<bool>& locked = lanes_[index].locked;
    // Relaxed: this first look only avoids taking the cache line away from a holder.
    if (locked.load(std::memory_order_relaxed)) return false;
    // Acquire: pairs with the release in Unlock.
    const bool was_locked = locked.exchange(true, std::memory_order_acquire);
    return !was_locked;
  }

  // Release: pairs with the acquire in TryLock.
  void Unlock(size_t index) { lanes_[index].locked.store(false, std::memory_order_release); }

  // For the three methods below, the caller must have locked the lane `index`.

  Element& element(size_t index) { return lanes_[index].element; }

  // Whether the lane has notices that have not been acted on.
  bool HasPendingMerges(size_t index) const {
    const Lane& lane = lanes_[index];
    const Notice* posted = lane.posted.load();
    return lane.taken != nullptr || (posted != nullptr && posted != Closed());
  }

  // Absorbs every lane that was merged into this one. Returns false if one of them is locked, and
  // keeps its notice for the next attempt.
  [[nodiscard]] bool TryEvaluateMerges(size_t index) {
    Lane& lane = lanes_[index];
    while (HasPendingMerges(index)) {
      if (lane.taken == nullptr) lane.taken = lane.posted.exchange(nullptr);
      Notice* notice = lane.taken;
      Bag& source = *notice->source;

      // No lane may be absorbed before its whole bag counts as merged.
      source.FinishMerge();
      if (!source.TryLock(index)) return false;
      lane.taken = notice->next;
      Absorb(lane, source.lanes_[index]);
      source.Unlock(index);
      epoch::Retire(notice, Discard);
    }
    return true;
  }

 private:
  // Says that the lane in whose list it is should absorb the same lane of `source`. Each thread
  // that helps a merge may post its own. All but the first to be read find the source's lane
  // closed.
  struct Notice : heap::Counted {
    Bag* source = nullptr;
    Notice* next = nullptr;
  };

  struct Lane {
    std::atomic<bool> locked{false};
    // A notice of this lane has been posted in another bag.
    std::atomic<bool> announced{false};
    // The notices that any thread has posted here, or Closed() once this lane has been absorbed.
    std::atomic<Notice*> posted{nullptr};

    // The lock guards these.
    Notice* taken = nullptr;  // Notices that have left `posted`, and are not acted on yet.
    Element element;
  };

  // Keeps threads off each other's cache lines, without asking the allocator for alignment.
  struct PaddedLane : Lane {
    std::array<char, kCacheLineBytes> padding;
  };

  // An address that stands in place of a list, and to which nothing may be added.
  static Notice* Closed() {
    static constinit Notice closed;
    return &closed;
  }

  // Takes a claimed bag to the merged state. The merge takes effect when `merged_` is first set.
  void FinishMerge() {
    if (merged_.load()) return;

    for (size_t index = 0; index < kWidth; ++index) {
      if (lanes_[index].announced.load()) continue;
      PostNotice(index);
      SchedulePoint("merge_array.posted");
      lanes_[index].announced.store(true);
    }

    SchedulePoint("merge_array.commit");
    merged_.store(true);
  }

  // Posts a notice of this bag's lane `index` in the first bag along the path where that lane is
  // not closed.
  void PostNotice(size_t index) {
    SchedulePoint("merge_array.announce");
    links_.Increment();
    auto* notice = new Notice{.source = this};

    Bag* target = next_.load();
    while (true) {
      std::atomic<Notice*>& posted = target->lanes_[index].posted;
      notice->next = posted.load();
      SchedulePoint("merge_array.post");
      while (notice->next != Closed()) {
        // A failed swap puts the new head of the list in `notice->next`.
        if (posted.compare_exchange_weak(notice->next, notice)) return;
      }

      // A closed lane's bag is merged, so it has a next.
      target = target->next_.load();
    }
  }

  // Closes `source` and melds its element into that of `lane`, unless it is closed already. Both
  // must be locked. The source's own notices come along, so a chain of merges needs no recursion.
  static void Absorb(Lane& lane, Lane& source) {
    Notice* posted = source.posted.exchange(Closed());
    if (posted == Closed()) return;

    TakeNotices(lane, posted);
    TakeNotices(lane, source.taken);
    source.taken = nullptr;
    lane.element.Meld(source.element);
  }

  // Moves each notice of `list` to the front of the lane's `taken`.
  static void TakeNotices(Lane& lane, Notice* list) {
    while (list != nullptr) {
      Notice* notice = list;
      list = notice->next;
      notice->next = lane.taken;
      lane.taken = notice;
    }
  }

  // Moves `next_` one step along the path, past `next`, which is merged.
  void Bypass(Bag* next) {
    Bag* beyond = next->next_.load();
    beyond->AddUse();
    SchedulePoint("merge_array.bypass");
    Bag* expected = next;
    const bool moved = next_.compare_exchange_strong(expected, beyond);
    Bag* unused = moved ? next : beyond;
    unused->DropUseAfterEpoch();
  }

  // Gives up one use of a Bag. It takes a void* so that it can be passed to Retire.
  static void DropUse(void* object) {
    auto* bag = static_cast<Bag*>(object);
    const bool was_last = bag->uses_.Decrement();
    if (!was_last) return;

    if (Bag* next = bag->next_.load()) next->DropUseAfterEpoch();
    bag->DropLink();
  }

  void DropLink() {
    const bool was_last = links_.Decrement();
    if (was_last) delete this;
  }

  // Frees a Notice, and gives up its link to its source.
  static void Discard(void* object) {
    auto* notice = static_cast<Notice*>(object);
    notice->source->DropLink();
    delete notice;
  }

  // Deferring them frees a long chain of bags without recursion.
  static void DiscardAll(Notice* list) {
    while (list != nullptr) {
      Notice* notice = list;
      list = notice->next;
      epoch::Defer(notice, Discard);
    }
  }

  const uint64_t id_ = last_bag_id.fetch_add(1) + 1;
  std::atomic<Bag*> next_{nullptr};  // Set by the merge that claims this bag.
  std::atomic<bool> merged_{false};
  RefCount uses_;
  RefCount links_;  // One for each notice of it, and one for all its uses.
  std::array<char, kCacheLineBytes> padding_;
  std::array<PaddedLane, kWidth> lanes_;
};

}  // namespace coppice::merge_array
