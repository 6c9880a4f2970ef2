// One T for each thread, which every thread can visit.
//
// A T is never freed. When its thread ends it passes, as it is, to the next new thread, so there
// are as many as the most threads that ever ran at once. Any thread may call anything here, and it
// is lock-free apart from the allocator.
#pragma once

#include <atomic>

#include "scheduler/cache_line.h"

namespace coppice {

template <class T>
class PerThread {
 public:
  // The calling thread's T.
  static T& Local() {
    if (local == nullptr) [[unlikely]] {
      ClaimRecord();
    }
    return local->value;
  }

  // Calls `visit(T&)` for every T, including those that no thread has now. Their threads are not
  // stopped, so `visit` may touch only what is safe to share.
  template <class Visit>
  static void ForEach(const Visit& visit) {
    for (Record* record = records.load(); record != nullptr; record = record->next) {
      visit(record->value);
    }
  }

 private:
  struct alignas(kCacheLineBytes) Record {
    T value{};
    std::atomic<bool> claimed{true};  // A thread has it as its `local`.
    Record* next = nullptr;
  };

  // Gives up the thread's record when the thread ends.
  struct ReturnAtExit {
    ~ReturnAtExit() {
      local->claimed.store(false);
      local = nullptr;
    }
  };

  [[gnu::noinline]] static void ClaimRecord() {
    local = TryClaimUnusedRecord();
    if (local == nullptr) local = AddRecord();
    thread_local ReturnAtExit return_at_exit;
  }

  // Returns null if every record belongs to a thread.
  static Record* TryClaimUnusedRecord() {
    for (Record* record = records.load(); record != nullptr; record = record->next) {
      const bool was_claimed = record->claimed.exchange(true);
      if (!was_claimed) return record;
    }
    return nullptr;
  }

  // The new record is claimed from the start.
  static Record* AddRecord() {
    auto* record = new Record;
    record->next = records.load();
    while (!records.compare_exchange_weak(record->next, record)) {
      // The failed swap has put the new head in `next`.
    }
    return record;
  }

  static inline constinit std::atomic<Record*> records{nullptr};  // A list, which only grows.
  static inline constinit thread_local Record* local = nullptr;
};

}  // namespace coppice
