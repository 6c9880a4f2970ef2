// The inside of a MergeArray: bags of lanes, and the protocol that merges one bag into another.
// merge_array.h states the guarantees and who frees what. Every call needs an epoch guard.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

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
      DiscardAll(lane.backlog);
      if (Notice* pending = lane.pending.load(); pending != Closed()) DiscardAll(pending);
    }
  }

  // A use is a handle, or the `next_` of a bag that is in use.
  void AddUse() { uses_.Increment(); }
  void DropUseAfterEpoch() { epoch::Retire(this, DropUse); }

  // The bag that this one stands for now. Finishes the merges on the way, and halves the path.
  Bag* Resolve() {
    Bag* bag = this;
    while (Bag* next = bag->next_.load()) {
      bag->FinishMerge();
      if (next->merged_.load()) bag->Bypass(next);
      bag = next;
    }
    return bag;
  }

  // Both must come from Resolve. False if the one to be merged has been claimed since.
  static bool TryMerge(Bag* a, Bag* b) {
    if (a->id_ < b->id_) std::swap(a, b);
    b->AddUse();
    SchedulePoint("merge_array.claim");
    if (Bag* none = nullptr; !a->next_.compare_exchange_strong(none, b)) {
      b->DropUseAfterEpoch();
      return false;
    }
    a->FinishMerge();
    return true;
  }

  bool merged() const { return merged_.load(); }

  [[nodiscard]] bool TryLock(size_t index) {
    SchedulePoint("merge_array.lock");
    std::atomic<bool>& locked = lanes_[index].locked;
    // Acquire pairs with Unlock. The relaxed look first only spares the holder's cache line.
    return !locked.load(std::memory_order_relaxed) &&
           !locked.exchange(true, std::memory_order_acquire);
  }
  void Unlock(size_t index) { lanes_[index].locked.store(false, std::memory_order_release); }

  // The rest need the lane's lock.

  Element& element(size_t index) { return lanes_[index].element; }

  bool HasPendingMerges(size_t index) const {
    const Lane& lane = lanes_[index];
    const Notice* pending = lane.pending.load();
    return lane.backlog != nullptr || (pending != nullptr && pending != Closed());
  }

  // Melds in every lane that was merged into this one. False if one of them is locked.
  [[nodiscard]] bool TryEvaluateMerges(size_t index) {
    Lane& lane = lanes_[index];
    while (HasPendingMerges(index)) {
      if (lane.backlog == nullptr) lane.backlog = lane.pending.exchange(nullptr);
      Bag& source = *lane.backlog->source;
      source.FinishMerge();
      if (!source.TryLock(index)) return false;
      Notice* notice = std::exchange(lane.backlog, lane.backlog->next);
      Absorb(lane, source.lanes_[index]);
      source.Unlock(index);
      epoch::Retire(notice, Discard);
    }
    return true;
  }

 private:
  // Says that the same lane of `source` belongs to the lane in whose list it is. Each helper posts
  // its own, and all but the first to be read find that lane closed.
  struct Notice : heap::Counted {
    Bag* source = nullptr;
    Notice* next = nullptr;
  };

  struct Lane {
    std::atomic<bool> locked{false};
    std::atomic<bool> announced{false};     // A notice of it has been posted.
    std::atomic<Notice*> pending{nullptr};  // Closed() once it is absorbed.
    Notice* backlog = nullptr;              // Taken from `pending`, and not read yet.
    Element element;
  };

  // Keeps threads off each other's cache lines, without asking the allocator for alignment.
  struct PaddedLane : Lane {
    std::array<char, 64> padding;
  };

  static Notice* Closed() {
    static constinit Notice closed;
    return &closed;
  }

  // The merge takes effect when `merged_` is first set.
  void FinishMerge() {
    if (merged_.load()) return;
    for (size_t index = 0; index < kWidth; ++index) {
      if (lanes_[index].announced.load()) continue;
      Announce(index);
      SchedulePoint("merge_array.posted");
      lanes_[index].announced.store(true);
    }
    SchedulePoint("merge_array.commit");
    merged_.store(true);
  }

  void Announce(size_t index) {
    SchedulePoint("merge_array.announce");
    links_.Increment();
    auto* notice = new Notice{{}, this};
    // A closed lane's bag is merged, so it has a next.
    for (Bag* target = next_.load();; target = target->next_.load()) {
      std::atomic<Notice*>& pending = target->lanes_[index].pending;
      notice->next = pending.load();
      SchedulePoint("merge_array.post");
      while (notice->next != Closed()) {
        if (pending.compare_exchange_weak(notice->next, notice)) return;
      }
    }
  }

  // The source's own notices come along, so a chain of merges needs no recursion.
  static void Absorb(Lane& lane, Lane& source) {
    Notice* pending = source.pending.exchange(Closed());
    if (pending == Closed()) return;
    for (Notice* list : {pending, std::exchange(source.backlog, nullptr)}) {
      while (list != nullptr) {
        Notice* notice = std::exchange(list, list->next);
        notice->next = std::exchange(lane.backlog, notice);
      }
    }
    lane.element.Meld(source.element);
  }

  void Bypass(Bag* next) {
    Bag* beyond = next->next_.load();
    beyond->AddUse();
    SchedulePoint("merge_array.bypass");
    Bag* expected = next;
    (next_.compare_exchange_strong(expected, beyond) ? next : beyond)->DropUseAfterEpoch();
  }

  static void DropUse(void* object) {
    auto* bag = static_cast<Bag*>(object);
    if (!bag->uses_.Decrement()) return;
    if (Bag* next = bag->next_.load()) next->DropUseAfterEpoch();
    bag->DropLink();
  }

  void DropLink() {
    if (links_.Decrement()) delete this;
  }

  static void Discard(void* object) {
    auto* notice = static_cast<Notice*>(object);
    notice->source->DropLink();
    delete notice;
  }

  static void DiscardAll(Notice* list) {
    while (list != nullptr) epoch::Defer(std::exchange(list, list->next), Discard);
  }

  const uint64_t id_ = ++last_bag_id;
  std::atomic<Bag*> next_{nullptr};  // Set by the merge that claims this bag.
  std::atomic<bool> merged_{false};
  RefCount uses_;
  RefCount links_;  // One for each notice of it, and one for all its uses.
  std::array<char, 64> padding_;
  std::array<PaddedLane, kWidth> lanes_;
};

}  // namespace coppice::merge_array
