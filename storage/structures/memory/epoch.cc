#include "storage/structures/memory/epoch.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cassert>
#include <cstdint>
#include <deque>
#include <limits>
#include <memory>
#include <thread>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
#include "storage/structures/memory/per_thread.h"

namespace coppice::epoch {
namespace {

// Stands in place of an epoch for a thread that holds no guard. Real epochs start at 1.
constexpr uint64_t kUnguarded = 0;
// What is retired in epoch e may be reclaimed from epoch e + kGraceEpochs on.
constexpr uint64_t kGraceEpochs = 2;

// A thread tries to reclaim after this many retirements, which spreads the cost of advancing.
constexpr size_t kRetirementsPerSlice = 64;
// A thread reclaims more objects than it retires, so that the garbage shrinks.
constexpr size_t kReclaimedPerRetirement = 2;
constexpr size_t kMaxSliceObjects = 2048;

alignas(kCacheLineBytes) constinit std::atomic<uint64_t> global_epoch{1};

struct Garbage {
  void* object;
  Reclaimer reclaim;
};

// Garbage that waits to be reclaimed: Fraser's limbo lists. For one thread at a time.
class GarbageLists {
 public:
  // Adds garbage that was retired in `epoch`.
  void Add(Garbage garbage, uint64_t epoch) { BagFor(epoch).push_back(garbage); }
  // Adds garbage that need not wait for any guard.
  void AddReady(Garbage garbage) { ready_.push_back(garbage); }

  void TakeAllFrom(GarbageLists& other) {
    for (Bag& bag : other.bags_) MoveAll(bag.garbage, BagFor(bag.epoch));
    MoveAll(other.ready_, ready_);
  }

  // Reclaims up to `max_objects` that are safe in `epoch`, and returns how many.
  size_t Reclaim(uint64_t epoch, size_t max_objects) {
    for (Bag& bag : bags_) {
      if (bag.epoch + kGraceEpochs <= epoch) MoveAll(bag.garbage, ready_);
    }

    size_t count = 0;
    while (count < max_objects && !ready_.empty()) {
      const Garbage garbage = ready_.front();
      ready_.pop_front();
      if (ready_.size() > kPrefetchDistance) {
        __builtin_prefetch(ready_[kPrefetchDistance].object, kPrefetchToWrite);
      }
      garbage.reclaim(garbage.object);
      ++count;
    }
    return count;
  }

  bool empty() const {
    return ready_.empty() &&
           std::ranges::all_of(bags_, [](const Bag& bag) { return bag.garbage.empty(); });
  }

 private:
  // How many objects ahead of the one that is being reclaimed to prefetch.
  static constexpr size_t kPrefetchDistance = 8;

  // Garbage that was retired in `epoch` or before.
  struct Bag {
    uint64_t epoch = 0;
    std::vector<Garbage> garbage;
  };

  static void MoveAll(auto& from, auto& to) {
    to.insert(to.end(), from.begin(), from.end());
    from.clear();
  }

  // Returns a bag of `epoch` or of a later one. The bags are used in rotation, so an earlier bag in
  // that place is at least three epochs old, and its garbage is ready.
  std::vector<Garbage>& BagFor(uint64_t epoch) {
    Bag& bag = bags_[epoch % bags_.size()];
    if (bag.epoch < epoch) {
      MoveAll(bag.garbage, ready_);
      bag.epoch = epoch;
    }
    return bag.garbage;
  }

  std::array<Bag, kGraceEpochs + 1> bags_;
  // Garbage that no guard can see. The oldest is reclaimed first, because Ctrie snapshots that are
  // freed in the order in which they were taken have no reference counts to adjust.
  std::deque<Garbage> ready_;
};

// One thread's part in the scheme.
struct Participant {
  // Returns the thread's garbage, which stays out of other threads' reach until its guard ends.
  GarbageLists& HoldGarbage() {
    assert(guard_depth > 0);
    if (held_garbage == nullptr) held_garbage = parked_garbage.exchange(nullptr);
    if (held_garbage == nullptr) held_garbage = new GarbageLists;
    return *held_garbage;
  }

  // The epoch in which the thread's outermost guard began, or kUnguarded.
  std::atomic<uint64_t> guarded_epoch{kUnguarded};
  // The thread's garbage while it is not held. Whichever thread swaps it out owns it.
  std::atomic<GarbageLists*> parked_garbage{nullptr};

  // Only the thread itself touches the rest.
  GarbageLists* held_garbage = nullptr;
  size_t guard_depth = 0;
  // Retirements for which the thread has not yet done its share of reclaiming.
  size_t unpaid_retirements = 0;
};

using Participants = PerThread<Participant>;

// Raises the epoch, unless a guard that began in an earlier one is still held. Returns the epoch.
uint64_t TryAdvance() {
  uint64_t epoch = global_epoch.load();
  bool a_guard_is_behind = false;
  Participants::ForEach([&](const Participant& participant) {
    const uint64_t guarded = participant.guarded_epoch.load();
    a_guard_is_behind |= guarded != kUnguarded && guarded != epoch;
  });
  if (a_guard_is_behind) return epoch;

  // If another thread raises it first, the failed swap puts the new value in `epoch`.
  const bool raised = global_epoch.compare_exchange_strong(epoch, epoch + 1);
  return raised ? epoch + 1 : epoch;
}

// Reclaims a slice in proportion to what the thread has retired, if that is enough to be worth it,
// and leaves the rest of its garbage where Collect can take it.
[[gnu::noinline]] void ReclaimAndPark(Participant& self) {
  if (self.unpaid_retirements >= kRetirementsPerSlice) {
    const size_t paid =
        std::min(self.unpaid_retirements, kMaxSliceObjects / kReclaimedPerRetirement);
    self.unpaid_retirements -= paid;
    self.held_garbage->Reclaim(TryAdvance(), kReclaimedPerRetirement * paid);
  }

  GarbageLists* garbage = std::exchange(self.held_garbage, nullptr);
  // Release: pairs with the exchange in HoldGarbage or TakeOverParkedGarbage.
  self.parked_garbage.store(garbage, std::memory_order_release);
}

// Adds the garbage that any thread has parked to that of `self`, the calling thread.
void TakeOverParkedGarbage(Participant& self) {
  const Guard guard;
  GarbageLists& mine = self.HoldGarbage();
  Participants::ForEach([&](Participant& other) {
    const std::unique_ptr<GarbageLists> theirs(other.parked_garbage.exchange(nullptr));
    if (theirs != nullptr) mine.TakeAllFrom(*theirs);
  });
}

}  // namespace

Guard::Guard() {
  Participant& self = Participants::Local();
  const bool outermost = self.guard_depth == 0;
  ++self.guard_depth;
  if (outermost) self.guarded_epoch.store(global_epoch.load());
}

Guard::~Guard() {
  Participant& self = Participants::Local();
  const bool outermost = self.guard_depth == 1;
  if (outermost) {
    if (self.held_garbage != nullptr) ReclaimAndPark(self);
    // Release: pairs with the load in TryAdvance, so this guard's reads come before any free.
    self.guarded_epoch.store(kUnguarded, std::memory_order_release);
  }
  // The depth falls last, so that the guards of reclaimers count as nested in this one.
  --self.guard_depth;
}

void Retire(const void* object, Reclaimer reclaim) {
  Participant& self = Participants::Local();
  if (self.guard_depth == 0) {
    // A thread may hold its garbage only under a guard, whose end parks it again.
    const Guard guard;
    Retire(object, reclaim);
    return;
  }

  const Garbage garbage{.object = const_cast<void*>(object), .reclaim = reclaim};
  self.HoldGarbage().Add(garbage, global_epoch.load());
  ++self.unpaid_retirements;
}

void Defer(const void* object, Reclaimer reclaim) {
  const Guard guard;
  Participant& self = Participants::Local();
  self.HoldGarbage().AddReady({.object = const_cast<void*>(object), .reclaim = reclaim});
  ++self.unpaid_retirements;
}

Leftover Collect(size_t max_objects) {
  Participant& self = Participants::Local();
  assert(self.guard_depth == 0);
  TakeOverParkedGarbage(self);

  size_t reclaimed = 0;
  size_t idle_slices = 0;  // How many in a row have reclaimed nothing.
  while (reclaimed < max_objects) {
    // Each slice has its own guard, or the collector would hold the epoch back itself.
    const Guard guard;
    GarbageLists& mine = self.HoldGarbage();
    if (mine.empty()) return Leftover::kNone;

    const size_t count = mine.Reclaim(TryAdvance(), kMaxSliceObjects);
    self.unpaid_retirements = 0;
    reclaimed += count;

    // Each slice tries to raise the epoch, so only a guard can keep garbage waiting for longer.
    idle_slices = count == 0 ? idle_slices + 1 : 0;
    if (idle_slices > kGraceEpochs) return Leftover::kGuarded;
  }
  return Leftover::kReady;
}

Leftover CollectFor(std::chrono::microseconds limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  while (true) {
    const Leftover leftover = Collect(kMaxSliceObjects);
    if (leftover != Leftover::kReady) return leftover;
    if (std::chrono::steady_clock::now() >= deadline) return leftover;
  }
}

void Drain() {
  while (true) {
    const Leftover leftover = Collect(std::numeric_limits<size_t>::max());
    if (leftover == Leftover::kNone) return;
    std::this_thread::yield();
  }
}

}  // namespace coppice::epoch
