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

#include "storage/structures/memory/per_thread.h"

namespace coppice::epoch {
namespace {

constexpr uint64_t kUnguarded = 0;
// A thread tries to reclaim after this many retirements, which spreads the cost of advancing.
constexpr size_t kRetirementsPerSlice = 64;
constexpr size_t kLargestSlice = 2048;
constexpr size_t kPrefetchDistance = 8;

alignas(64) constinit std::atomic<uint64_t> global_epoch{1};

struct Garbage {
  void* object;
  Reclaimer reclaim;
};

// Garbage that one thread at a time looks after.
class Limbo {
 public:
  void Add(Garbage garbage, uint64_t epoch) { BagFor(epoch).push_back(garbage); }
  void AddReady(Garbage garbage) { ready_.push_back(garbage); }

  void Absorb(Limbo& other) {
    for (Bag& bag : other.bags_) MoveAll(bag.garbage, BagFor(bag.epoch));
    MoveAll(other.ready_, ready_);
  }

  // Reclaims up to `max_objects` that are safe in `epoch`, and returns how many.
  size_t Reclaim(uint64_t epoch, size_t max_objects) {
    for (Bag& bag : bags_) {
      if (bag.epoch + 2 <= epoch) MoveAll(bag.garbage, ready_);
    }
    size_t count = 0;
    for (; count < max_objects && !ready_.empty(); ++count) {
      const Garbage garbage = ready_.front();
      ready_.pop_front();
      if (ready_.size() > kPrefetchDistance)
        __builtin_prefetch(ready_[kPrefetchDistance].object, 1);
      garbage.reclaim(garbage.object);
    }
    return count;
  }

  bool empty() const {
    return ready_.empty() &&
           std::ranges::all_of(bags_, [](const Bag& bag) { return bag.garbage.empty(); });
  }

 private:
  struct Bag {
    uint64_t epoch = 0;
    std::vector<Garbage> garbage;
  };

  static void MoveAll(auto& from, auto& to) {
    to.insert(to.end(), from.begin(), from.end());
    from.clear();
  }

  // Returns a bag of `epoch` or a later one. An earlier one in its place is three epochs old.
  std::vector<Garbage>& BagFor(uint64_t epoch) {
    Bag& bag = bags_[epoch % bags_.size()];
    if (bag.epoch < epoch) {
      MoveAll(bag.garbage, ready_);
      bag.epoch = epoch;
    }
    return bag.garbage;
  }

  std::array<Bag, 3> bags_;
  // Oldest first: snapshots that go in the order in which they came have nothing to count.
  std::deque<Garbage> ready_;
};

struct Participant {
  std::atomic<uint64_t> guarded_epoch{kUnguarded};
  // The thread's garbage between its guards. Whoever swaps it out owns it.
  std::atomic<Limbo*> parked{nullptr};

  // Only the thread itself touches the rest.
  Limbo* held = nullptr;
  size_t depth = 0;
  size_t unpaid_retirements = 0;

  Limbo& Hold() {
    assert(depth > 0);
    if (held == nullptr) held = parked.exchange(nullptr);
    if (held == nullptr) held = new Limbo;
    return *held;
  }
};

using Participants = PerThread<Participant>;

// Returns the epoch, after raising it if no guard is behind.
uint64_t TryAdvance() {
  uint64_t epoch = global_epoch.load();
  bool behind = false;
  Participants::ForEach([&](const Participant& participant) {
    const uint64_t guarded = participant.guarded_epoch.load();
    behind |= guarded != kUnguarded && guarded != epoch;
  });
  return !behind && global_epoch.compare_exchange_strong(epoch, epoch + 1) ? epoch + 1 : epoch;
}

[[gnu::noinline]] void PayAndPark(Participant& self) {
  if (self.unpaid_retirements >= kRetirementsPerSlice) {
    // Twice what was retired, so that a backlog shrinks.
    const size_t paid = std::min(self.unpaid_retirements, kLargestSlice / 2);
    self.unpaid_retirements -= paid;
    self.held->Reclaim(TryAdvance(), 2 * paid);
  }
  // Release: pairs with the exchange in Hold or Collect.
  self.parked.store(std::exchange(self.held, nullptr), std::memory_order_release);
}

}  // namespace

Guard::Guard() {
  Participant& self = Participants::Local();
  if (self.depth++ == 0) self.guarded_epoch.store(global_epoch.load());
}

Guard::~Guard() {
  Participant& self = Participants::Local();
  if (self.depth == 1) {
    if (self.held != nullptr) PayAndPark(self);
    // Release: pairs with the load in TryAdvance, so this guard's reads come before any free.
    self.guarded_epoch.store(kUnguarded, std::memory_order_release);
  }
  --self.depth;
}

void Retire(const void* object, Reclaimer reclaim) {
  Participant& self = Participants::Local();
  if (self.depth == 0) {
    const Guard guard;
    return Retire(object, reclaim);
  }
  self.Hold().Add({const_cast<void*>(object), reclaim}, global_epoch.load());
  ++self.unpaid_retirements;
}

void Defer(const void* object, Reclaimer reclaim) {
  const Guard guard;
  Participant& self = Participants::Local();
  self.Hold().AddReady({const_cast<void*>(object), reclaim});
  ++self.unpaid_retirements;
}

Backlog Collect(size_t max_objects) {
  Participant& self = Participants::Local();
  assert(self.depth == 0);
  {
    const Guard guard;
    Limbo& mine = self.Hold();
    Participants::ForEach([&](Participant& other) {
      if (std::unique_ptr<Limbo> theirs{other.parked.exchange(nullptr)}) mine.Absorb(*theirs);
    });
  }
  // Each slice has its own guard, or the collector would hold the epoch back itself.
  for (size_t reclaimed = 0, idle_slices = 0; reclaimed < max_objects;) {
    const Guard guard;
    Limbo& mine = self.Hold();
    if (mine.empty()) return Backlog::kNone;
    const size_t count = mine.Reclaim(TryAdvance(), kLargestSlice);
    self.unpaid_retirements = 0;
    reclaimed += count;
    idle_slices = count == 0 ? idle_slices + 1 : 0;
    if (idle_slices > 2) return Backlog::kGuarded;
  }
  return Backlog::kReady;
}

Backlog CollectFor(std::chrono::microseconds limit) {
  const auto end = std::chrono::steady_clock::now() + limit;
  while (true) {
    const Backlog backlog = Collect(kLargestSlice);
    if (backlog != Backlog::kReady || std::chrono::steady_clock::now() >= end) return backlog;
  }
}

void Drain() {
  while (Collect(std::numeric_limits<size_t>::max()) != Backlog::kNone) std::this_thread::yield();
}

}  // namespace coppice::epoch
