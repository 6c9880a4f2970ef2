#include "storage/structures/memory/epoch.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cassert>
#include <cstdint>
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
constexpr size_t kMaxPaidAtOnce = kMaxSliceObjects / kReclaimedPerRetirement;
constexpr size_t kDebtWhileGarbageIsReady = 256;
// A thread that has reclaimed this many objects since the last CollectFromIdleThreads is not idle.
constexpr size_t kReclaimedByBusyThread = 10'000;
// With this many unpaid, a thread reclaims in spite of a Postponement.
constexpr size_t kMaxPostponedRetirements = 16384;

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
  void AddContinuation(Garbage garbage) { continuations_.push_back(garbage); }

  void TakeAllFrom(GarbageLists& other) {
    for (Bag& bag : other.bags_) MoveAll(bag.garbage, BagFor(bag.epoch));
    other.ForgetReclaimed();
    MoveAll(other.ready_, ready_);
  }

  // Reclaims about `max_objects` that are safe in `epoch`, and returns how many.
  size_t Reclaim(uint64_t epoch, size_t max_objects) {
    for (Bag& bag : bags_) {
      if (bag.epoch + kGraceEpochs <= epoch) MoveAll(bag.garbage, ready_);
    }

    // A reclaimer may add to `ready_`, so the loop keeps no pointer into it.
    const size_t first = reclaimed_;
    PrefetchGroupAt(first);
    while (reclaimed_ - first < max_objects && has_ready()) {
      const size_t group_end = std::min(reclaimed_ + kGroupSize, ready_.size());
      PrefetchGroupAt(group_end);
      for (; reclaimed_ < group_end; ++reclaimed_) {
        const Garbage garbage = ready_[reclaimed_];
        garbage.reclaim(garbage.object);
      }
      RunContinuations();
    }

    const size_t count = reclaimed_ - first;
    const bool is_mostly_reclaimed = 2 * reclaimed_ >= ready_.size();
    if (is_mostly_reclaimed) ForgetReclaimed();
    return count;
  }

  bool has_ready() const { return reclaimed_ < ready_.size(); }

  bool empty() const {
    return !has_ready() &&
           std::ranges::all_of(bags_, [](const Bag& bag) { return bag.garbage.empty(); });
  }

 private:
  // So many objects are reclaimed together, so that their cache misses overlap.
  static constexpr size_t kGroupSize = 24;
  // An empty list gives its memory back if it has room for more objects than this.
  static constexpr size_t kMaxIdleCapacity = 1 << 14;

  // Garbage that was retired in `epoch` or before.
  struct Bag {
    uint64_t epoch = 0;
    std::vector<Garbage> garbage;
  };

  static void MoveAll(std::vector<Garbage>& from, std::vector<Garbage>& to) {
    to.insert(to.end(), from.begin(), from.end());
    from.clear();
    ShrinkIfIdle(from);
  }

  static void ShrinkIfIdle(std::vector<Garbage>& list) {
    if (list.empty() && list.capacity() > kMaxIdleCapacity) list.shrink_to_fit();
  }

  void PrefetchGroupAt(size_t begin) const {
    const size_t end = std::min(begin + kGroupSize, ready_.size());
    for (size_t i = begin; i < end; ++i) PrefetchLineToWrite(ready_[i].object);
  }

  void RunContinuations() {
    // NOLINTNEXTLINE(modernize-loop-convert): a continuation may add another.
    for (size_t i = 0; i < continuations_.size(); ++i) {
      const Garbage garbage = continuations_[i];
      garbage.reclaim(garbage.object);
    }
    continuations_.clear();
  }

  void ForgetReclaimed() {
    ready_.erase(ready_.begin(), ready_.begin() + std::exchange(reclaimed_, 0));
    ShrinkIfIdle(ready_);
  }

  // Returns a bag of `epoch` or of a later one. The bags are used in rotation, so an earlier bag in
  // that place is at least three epochs old, and its garbage is ready.
  std::vector<Garbage>& BagFor(uint64_t epoch) {
    Bag& bag = bags_[epoch % bags_.size()];
    if (bag.epoch < epoch) [[unlikely]] {
      MoveAll(bag.garbage, ready_);
      bag.epoch = epoch;
    }
    return bag.garbage;
  }

  std::array<Bag, kGraceEpochs + 1> bags_;
  // Garbage that no guard can see. The oldest is reclaimed first, because Ctrie snapshots that are
  // freed in the order in which they were taken have no reference counts to adjust.
  std::vector<Garbage> ready_;
  size_t reclaimed_ = 0;                // So many at the front of `ready_` are done with.
  std::vector<Garbage> continuations_;  // Empty outside Reclaim.
};

// One thread's part in the scheme.
struct Participant {
  // Returns the thread's garbage, which stays out of other threads' reach until its guard ends.
  GarbageLists& HoldGarbage() {
    assert(guard_depth > 0);
    if (held_garbage == nullptr) [[unlikely]] {
      held_garbage = parked_garbage.exchange(nullptr);
      if (held_garbage == nullptr) held_garbage = new GarbageLists;
    }
    return *held_garbage;
  }

  // The epoch in which the thread's outermost guard began, or kUnguarded.
  std::atomic<uint64_t> guarded_epoch{kUnguarded};
  // The thread's garbage while it is not held. Whichever thread swaps it out owns it.
  std::atomic<GarbageLists*> parked_garbage{nullptr};
  // How many objects it has reclaimed in slices since the last CollectFromIdleThreads.
  std::atomic<size_t> recently_reclaimed{0};

  // Only the thread itself touches the rest.
  GarbageLists* held_garbage = nullptr;
  size_t guard_depth = 0;
  // Retirements for which the thread has not yet done its share of reclaiming.
  size_t unpaid_retirements = 0;
  size_t postponements = 0;  // How many Postponements it has.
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
  const size_t threshold = self.postponements > 0 ? kMaxPostponedRetirements : kRetirementsPerSlice;
  if (self.unpaid_retirements >= threshold) {
    const size_t paid = std::min(self.unpaid_retirements, kMaxPaidAtOnce);
    self.unpaid_retirements -= paid;
    const size_t count = self.held_garbage->Reclaim(TryAdvance(), kReclaimedPerRetirement * paid);
    self.recently_reclaimed += count;
    // Renewing the nodes of a snapshot retires nothing, and yet makes garbage for later. So a
    // thread that has more to reclaim stays in debt.
    if (self.held_garbage->has_ready()) {
      self.unpaid_retirements = std::max(self.unpaid_retirements, kDebtWhileGarbageIsReady);
    }
  }

  GarbageLists* garbage = std::exchange(self.held_garbage, nullptr);
  // Release: pairs with the exchange in HoldGarbage or TakeOverParkedGarbage.
  self.parked_garbage.store(garbage, std::memory_order_release);
}

enum class Threads : bool { kAll, kIdle };

// Adds the garbage that those threads have parked to that of `self`, the calling thread.
void TakeOverParkedGarbage(Participant& self, Threads threads) {
  const Guard guard;
  GarbageLists& mine = self.HoldGarbage();
  Participants::ForEach([&](Participant& other) {
    if (threads == Threads::kIdle) {
      const bool is_busy = other.recently_reclaimed.exchange(0) >= kReclaimedByBusyThread;
      if (is_busy) return;
    }
    const std::unique_ptr<GarbageLists> theirs(other.parked_garbage.exchange(nullptr));
    if (theirs != nullptr) mine.TakeAllFrom(*theirs);
  });
}

Leftover CollectFrom(Threads threads, size_t max_objects) {
  Participant& self = Participants::Local();
  assert(self.guard_depth == 0);
  TakeOverParkedGarbage(self, threads);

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

// Calls Retire or Defer under a guard. A thread may hold its garbage only under one, whose end
// parks the garbage again.
[[gnu::noinline]] void AddUnderGuard(void (&add)(const void*, Reclaimer), const void* object,
                                     Reclaimer reclaim) {
  const Guard guard;
  add(object, reclaim);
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

Postponement::Postponement() { ++Participants::Local().postponements; }

Postponement::~Postponement() {
  Participant& self = Participants::Local();
  --self.postponements;
  if (self.postponements > 0 || self.guard_depth > 0) return;

  // Reclaiming may itself retire objects. Those can wait, or this could free a whole large tree.
  const size_t slices = self.unpaid_retirements / kMaxPaidAtOnce + 1;
  for (size_t i = 0; i < slices && self.unpaid_retirements >= kRetirementsPerSlice; ++i) {
    // The end of the guard reclaims a slice.
    const Guard guard;
    self.HoldGarbage();
  }
}

void Retire(const void* object, Reclaimer reclaim) {
  Participant& self = Participants::Local();
  if (self.guard_depth == 0) [[unlikely]] {
    AddUnderGuard(Retire, object, reclaim);
    return;
  }

  const Garbage garbage{.object = const_cast<void*>(object), .reclaim = reclaim};
  self.HoldGarbage().Add(garbage, global_epoch.load());
  ++self.unpaid_retirements;
}

void Defer(const void* object, Reclaimer reclaim) {
  Participant& self = Participants::Local();
  if (self.guard_depth == 0) [[unlikely]] {
    AddUnderGuard(Defer, object, reclaim);
    return;
  }

  self.HoldGarbage().AddReady({.object = const_cast<void*>(object), .reclaim = reclaim});
  ++self.unpaid_retirements;
}

void ContinueSoon(void* object, Reclaimer next_step) {
  Participants::Local().HoldGarbage().AddContinuation({.object = object, .reclaim = next_step});
}

Leftover Collect(size_t max_objects) { return CollectFrom(Threads::kAll, max_objects); }

Leftover CollectFromIdleThreads(size_t max_objects) {
  return CollectFrom(Threads::kIdle, max_objects);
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
