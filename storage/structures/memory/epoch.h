// Epoch-based reclamation (Fraser, 2004), with one set of epochs for the whole process.
//
// A thread holds a Guard while it follows links that others may cut. Whoever cuts a link retires
// its target, which is reclaimed once every guard that could have seen it has ended.
//
// Any thread may call anything here. All but Drain are lock-free apart from the allocator. Memory
// is not bounded while a guard is held, so never wait under one: keep a reference count instead.
//
// Who frees what: a thread reclaims its own garbage as its guards end, a slice in proportion to
// what it retires. Collect takes over what idle and ended threads have left.
//
// Invariants:
// 1. The epoch rises by one, and only when every guard that is held began in the present epoch.
// 2. So a guard that could see what was retired in epoch e has ended when the epoch is e + 2.
#pragma once

#include <chrono>
#include <cstddef>

namespace coppice::epoch {

// While it lives, nothing that is retired after it began is reclaimed. Guards may nest, and each
// must end on the thread where it began.
class Guard {
 public:
  Guard();
  ~Guard();
  Guard(const Guard&) = delete;
  Guard& operator=(const Guard&) = delete;
};

// While it lives, the thread puts off its share of reclaiming, unless a great deal piles up, and it
// catches up at the end. That keeps the work out of a section for which other threads wait.
class Postponement {
 public:
  Postponement();
  ~Postponement();
  Postponement(const Postponement&) = delete;
  Postponement& operator=(const Postponement&) = delete;
};

// Frees one object. It may itself call Retire and Defer.
using Reclaimer = void (*)(void*);

// Calls `reclaim(object)` after all guards that are held now have ended.
void Retire(const void* object, Reclaimer reclaim);

// Retire, for an object that came from `new`.
template <class T>
void RetireAndDelete(const T* object) {
  Retire(object, [](void* garbage) { delete static_cast<T*>(garbage); });
}

// Calls `reclaim(object)` in some later slice, for an object that nobody can reach. A tree that
// defers its subtrees is freed without recursion, and without one thread paying for all of it.
void Defer(const void* object, Reclaimer reclaim);

// Only for a reclaimer. Calls `next_step(object)` once a few other objects have had their turn, by
// when anything that the caller has prefetched is in the cache.
void ContinueSoon(void* object, Reclaimer next_step);

// For structures that take their reclamation as a parameter.
struct Reclamation {
  using Guard = epoch::Guard;
  static void Retire(const void* object, Reclaimer reclaim) { epoch::Retire(object, reclaim); }
};

// What garbage a collection has left behind.
enum class Leftover {
  kNone,     // All garbage that was found is reclaimed.
  kGuarded,  // The rest must wait for a guard to end.
  kReady,    // The collection reached its limit, so another one may find more to do at once.
};

// Reclaims about `max_objects` of any thread's garbage. The caller must hold no guard.
Leftover Collect(size_t max_objects);

// As Collect, but leaves their garbage to threads that are busy reclaiming it. One thread frees
// snapshots in the order in which they went, which is far cheaper than any other order.
Leftover CollectFromIdleThreads(size_t max_objects);

// As Collect, but stops after about `limit`. A count of objects bounds the time only loosely,
// because one object may take nanoseconds or microseconds.
Leftover CollectFor(std::chrono::microseconds limit);

// Collects until nothing is left, waiting for other threads' guards.
void Drain();

}  // namespace coppice::epoch
