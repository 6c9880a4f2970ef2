// One T for each thread, which every thread can visit.
//
// A record is never freed. When its thread ends it goes, as it is, to the next new thread, so there
// are as many as the most threads that ever ran at once. Lock-free apart from the allocator.
#pragma once

#include <atomic>

namespace coppice {

template <class T>
class PerThread {
 public:
  static T& Local() {
    if (local == nullptr) [[unlikely]] {
      Claim();
    }
    return local->value;
  }

  template <class Visit>
  static void ForEach(const Visit& visit) {
    for (Record* record = records.load(); record; record = record->next) visit(record->value);
  }

 private:
  struct alignas(64) Record {
    T value{};
    std::atomic<bool> claimed{true};
    Record* next = nullptr;
  };

  struct ReturnAtExit {
    ~ReturnAtExit() {
      local->claimed.store(false);
      local = nullptr;
    }
  };

  [[gnu::noinline]] static void Claim() {
    local = records.load();
    while (local != nullptr && local->claimed.exchange(true)) local = local->next;
    if (local == nullptr) {
      local = new Record;
      local->next = records.load();
      while (!records.compare_exchange_weak(local->next, local)) {
      }
    }
    thread_local ReturnAtExit return_at_exit;
  }

  static inline constinit std::atomic<Record*> records{nullptr};
  static inline constinit thread_local Record* local = nullptr;
};

}  // namespace coppice
