// Leases that found no job and wait for one. A waiter is a few words: no thread waits with it.
// For the combiner.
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

struct Waiter {
  std::string queue;
  size_t wanted = 1;
  Time until;
  std::optional<std::list<Waiter*>::iterator> place;  // Set while it waits.
};

class Waiters {
 public:
  // One queue's waiters, the longest waiting first.
  using Line = std::list<Waiter*>;

  size_t size() const { return by_deadline_.size(); }

  // From now on, everybody's time is up.
  void Close() { closed_ = true; }
  bool closed() const { return closed_; }

  void Add(Line& line, Waiter& waiter) {
    waiter.place = line.insert(line.end(), &waiter);
    by_deadline_.emplace(waiter.until, &waiter);
  }

  void Wake(Line& line, Waiter& waiter) {
    line.erase(*std::exchange(waiter.place, std::nullopt));
    by_deadline_.erase({waiter.until, &waiter});
    woken_.push_back(&waiter);
  }

  // Those that were let out since the last call, in order.
  std::vector<Waiter*> TakeWoken() { return std::exchange(woken_, {}); }

  Time next_deadline() const { return size() == 0 ? kNever : by_deadline_.begin()->first; }
  Waiter* FindOverdue(Time now) const {
    return size() > 0 && (closed_ || next_deadline() <= now) ? by_deadline_.begin()->second
                                                             : nullptr;
  }

 private:
  absl::btree_set<std::pair<Time, Waiter*>> by_deadline_;
  std::vector<Waiter*> woken_;
  bool closed_ = false;
};

}  // namespace coppice
