// Parallel combining (Aksenov and Kuznetsov, section 3): threads publish requests, and whichever
// takes the combiner's role serves all that have arrived as one batch.
//
// It departs from the paper so that it suits a server:
// - A publisher never waits. Its request is completed later by a call, so a batch is not limited to
//   one request a thread, and there are no per-thread records to reuse or to clean up.
// - The paper's waiting clients do the parallel part. Here `serve` hands it to the Scheduler, whose
//   free threads join in.
// - Requests are completed after the role is given up, so the next batch can start meanwhile.
// - A publisher serves a few rounds at most, then wakes the combiner's own thread and returns.
//
// Any thread may call any method, and so may a completion. Publishing is
// lock-free, but the role is a lock: while its holder is off the processor, no request is served.
//
// Invariants:
// 1. One call of `serve` runs at a time, and each sees all that the one before did.
// 2. One thread's requests arrive in the order in which it published them.
// 3. No work is stranded: a publisher adds work and then tries the role, and a holder gives up the
//    role and then looks for work. All four steps are seq_cst, so one of them sees the other.
//
// Who frees what: the thread whose round finishes a request completes it, and then deletes it.
#pragma once

#include <absl/functional/any_invocable.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <limits>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <variant>
#include <vector>

#include "scheduler/cache_line.h"
#include "scheduler/priority.h"
#include "scheduler/schedule_point.h"

namespace coppice {

// A Request has a field `Request* next_published`, and a method `Complete()` that does not block.
// A RoundScope lives from before a thread serves a round until it has completed what that finished.
template <class Request, class RoundScope = std::monostate>
class Combiner {
 public:
  using Requests = std::vector<std::unique_ptr<Request>>;
  // Takes all of `arrived`, and moves each request to `finished` in this round or a later one.
  // Returns true to be called again even if nothing arrives.
  using Serve = absl::AnyInvocable<bool(Requests& arrived, Requests& finished)>;

  explicit Combiner(Serve serve)
      : serve_(std::move(serve)), own_thread_([this] { RunOwnThread(); }) {}

  // Every call of the other methods must have returned, except those that completions make.
  ~Combiner() {
    {
      std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_one();
    own_thread_.join();
  }

  // Adds the request and, if the role is free, serves it and any others on the calling thread.
  void Publish(std::unique_ptr<Request> request) {
    // A thread of low priority must not take the role, because every request would wait for it.
    if (has_low_priority) {
      Post(std::move(request));
      return;
    }
    PushPublished(request.release());
    Combine(kMaxPublisherRounds);
  }

  // Adds the request, but never takes the role: for a caller that must not run others' completions.
  void Post(std::unique_ptr<Request> request) {
    PushPublished(request.release());
    RequestRound();
  }

  // Has `serve` called soon on some other thread, even if no request arrives.
  void RequestRound() {
    round_wanted_.store(true);
    WakeOwnThread();
  }

  // As RequestRound, but the calling thread serves that round itself if the role is free.
  void ServeOrRequestRound() {
    round_wanted_.store(true);
    Combine(/*max_rounds=*/1);
  }

 private:
  static constexpr size_t kMaxPublisherRounds = 4;
  static constexpr size_t kUnlimitedRounds = std::numeric_limits<size_t>::max();

  void PushPublished(Request* request) {
    request->next_published = published_.load();
    while (!published_.compare_exchange_weak(request->next_published, request)) {
      // The failed swap has put the new head in `next_published`.
    }
  }

  bool HasWork() const { return published_.load() != nullptr || round_wanted_.load(); }

  // Serves rounds until there is no work, or another thread has the role. After `max_rounds` it
  // leaves the rest to the combiner's own thread.
  void Combine(size_t max_rounds) {
    // If a completion has published, the loop further up this stack will find its request.
    if (combining_on_this_thread == this) return;
    const Combiner* outer = combining_on_this_thread;
    combining_on_this_thread = this;

    for (size_t rounds = 0; HasWork(); ++rounds) {
      if (rounds == max_rounds) {
        WakeOwnThread();
        break;
      }
      SchedulePoint("combiner.take_role");
      const bool taken_by_another = role_taken_.exchange(true);
      if (taken_by_another) break;
      ServeRound();
    }

    combining_on_this_thread = outer;
  }

  // Serves all that has arrived, gives up the role, which the caller must hold, and completes what
  // was finished. An exception ends the process, because half a round cannot be undone.
  void ServeRound() noexcept {
    [[maybe_unused]] const RoundScope scope{};
    round_wanted_.store(false);
    TakePublished();

    Requests finished;
    const bool wants_another_round = serve_(arrived_, finished);
    if (wants_another_round) round_wanted_.store(true);
    arrived_.clear();

    SchedulePoint("combiner.give_up_role");
    role_taken_.store(false);

    for (std::unique_ptr<Request>& request : finished) {
      request->Complete();
      request.reset();
    }
  }

  // Moves the published requests to `arrived_`, oldest first.
  void TakePublished() {
    Request* const newest = published_.exchange(nullptr);
    for (Request* request = newest; request != nullptr; request = request->next_published) {
      arrived_.emplace_back(request);
    }
    std::ranges::reverse(arrived_);
  }

  void WakeOwnThread() {
    {
      std::lock_guard lock(mutex_);
      own_thread_wanted_ = true;
    }
    wake_.notify_one();
  }

  void RunOwnThread() {
    pthread_setname_np(pthread_self(), "combiner");
    std::unique_lock lock(mutex_);
    while (true) {
      wake_.wait(lock, [this] { return own_thread_wanted_ || stopping_; });
      // Work comes before stopping, so that no request is left behind.
      if (!own_thread_wanted_) return;
      own_thread_wanted_ = false;

      lock.unlock();
      Combine(kUnlimitedRounds);
      lock.lock();
    }
  }

  // The combiner whose Combine is innermost on this thread's stack, or null.
  static inline thread_local const Combiner* combining_on_this_thread = nullptr;

  // Every publisher touches these, so they have a cache line of their own.
  alignas(kCacheLineBytes) std::atomic<Request*> published_{nullptr};  // A list, newest first.
  std::atomic<bool> round_wanted_{false};  // `serve` must be called even if nothing is published.
  std::atomic<bool> role_taken_{false};

  // Only the holder of the role touches these.
  alignas(kCacheLineBytes) Serve serve_;
  Requests arrived_;

  std::mutex mutex_;  // Guards `own_thread_wanted_` and `stopping_`.
  std::condition_variable wake_;
  bool own_thread_wanted_ = false;
  bool stopping_ = false;
  std::thread own_thread_;  // Last, because it uses the other members as soon as it starts.
};

}  // namespace coppice
