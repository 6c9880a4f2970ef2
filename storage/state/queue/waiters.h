// The leases that found no job and wait for one. A waiter is only a small record: no thread is
// blocked for it. Only the combiner may use these.
#pragma once

#include <absl/container/btree_set.h>

#include <cstddef>
#include <list>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "storage/base/types.h"

namespace coppice {

// One waiting lease. The lease owns it, and must keep it alive until TakeWoken has returned it.
struct Waiter {
  std::string queue;  // The name that it waits on.
  size_t wanted = 1;  // How many jobs it asks for.
  Time until;         // When it gives up.
  // Its position in its Waiters::List. This is set exactly while it waits.
  std::optional<std::list<Waiter*>::iterator> position;
};

// The waiters of all queues, by deadline. Each is also in one List, which the caller keeps.
class Waiters {
 public:
  // The waiters of one queue. The one that has waited longest comes first.
  using List = std::list<Waiter*>;

  size_t size() const { return by_deadline_.size(); }

  // From now on, every waiter counts as overdue.
  void Close() { closed_ = true; }
  bool closed() const { return closed_; }

  // Starts the wait, at the back of the list.
  void Add(List& list, Waiter& waiter) {
    waiter.position = list.insert(list.end(), &waiter);
    by_deadline_.emplace(waiter.until, &waiter);
  }

  // Ends the wait of a waiter in that list, and keeps it for TakeWoken.
  void Wake(List& list, Waiter& waiter) {
    list.erase(*waiter.position);
    waiter.position.reset();
    by_deadline_.erase({waiter.until, &waiter});
    woken_.push_back(&waiter);
  }

  // Returns the waiters that were woken since the last call, in the order of their waking.
  std::vector<Waiter*> TakeWoken() { return std::exchange(woken_, {}); }

  // The earliest time at which a waiter gives up, or kNever if none waits.
  Time next_deadline() const { return by_deadline_.empty() ? kNever : by_deadline_.begin()->first; }

  // Returns a waiter whose time is up, or null if there is none.
  Waiter* FindOverdue(Time now) const {
    if (by_deadline_.empty()) return nullptr;
    const auto [deadline, waiter] = *by_deadline_.begin();
    const bool is_overdue = closed_ || deadline <= now;
    return is_overdue ? waiter : nullptr;
  }

 private:
  absl::btree_set<std::pair<Time, Waiter*>> by_deadline_;
  std::vector<Waiter*> woken_;
  bool closed_ = false;
};

}  // namespace coppice
