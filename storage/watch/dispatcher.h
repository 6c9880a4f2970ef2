// Follows the change feed on a thread of its own, and wakes just the watchers that a change is for.
// So writers do nothing for watchers but append, and a watcher that is idle does nothing at all.
// The dispatcher hands over no changes: a woken watcher reads the feed itself (see Follower).
//
// Any thread may call any public method. They take one mutex, which writers never need.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>
#include <thread>
#include <tuple>
#include <vector>

#include "storage/commit/change_feed.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/watch/range_index.h"
#include "storage/watch/shared_runs.h"

namespace coppice {

class Dispatcher {
 public:
  // A place in the feed. Every change after `revision` is at or after `cursor`.
  struct Mark {
    ChangeFeed::Pool::Cursor cursor;
    Revision revision;
  };

  // The part of the feed that a watcher has yet to read. Since its last call of TakeUnread, nothing
  // before `first` was for it. `end` is as far as the dispatcher has got.
  struct Unread {
    Mark first;
    Mark end;
    // Set if others watch the same range of the same keyspace: a number that only they all have.
    std::optional<uint64_t> audience;
  };

 private:
  // Shared, so that the dispatcher's thread can call it after it has released the mutex.
  using WakeCallback = std::shared_ptr<std::function<void()>>;

  struct Watcher {
    WakeCallback wake;
    // Set when the watcher is woken, and cleared by TakeUnread. While set, it is not woken again.
    std::optional<Mark> first_unread;
  };

  // The watchers of one range in one keyspace.
  struct RangeWatchers {
    std::list<Watcher> watchers;
    uint64_t audience = 0;
    uint64_t alerted_in_round = 0;
  };

  struct ByBounds {
    bool operator()(const KeyRange& a, const KeyRange& b) const {
      return std::tie(a.start, a.end) < std::tie(b.start, b.end);
    }
  };
  using WatchedRanges = std::map<KeyRange, RangeWatchers, ByBounds>;

  struct WatchedKeyspace {
    WatchedRanges ranges;
    // An index of `ranges`. It is reset when they change, and built again when it is needed.
    std::optional<RangeIndex<RangeWatchers*>> index;
  };
  using WatchedKeyspaces = std::map<std::string, WatchedKeyspace, std::less<>>;

 public:
  // Identifies a watcher. Its fields are for the dispatcher alone.
  struct Subscription {
    WatchedKeyspaces::iterator keyspace;
    WatchedRanges::iterator range;
    std::list<Watcher>::iterator watcher;
  };

  struct Subscribed {
    Subscription subscription;
    // The watcher is woken for changes from here on. It must find earlier ones by itself.
    Mark start;
  };

  explicit Dispatcher(ChangeFeed& feed) : feed_(feed) {}

  // Adds a watcher. `wake` is called on the dispatcher's thread, under no lock, and perhaps also
  // just after Unsubscribe.
  Subscribed Subscribe(const std::string& keyspace, const KeyRange& range,
                       std::function<void()> wake);
  void Unsubscribe(const Subscription& subscription);

  // Returns what the watcher has yet to read. It will be woken again for the next change after
  // that.
  Unread TakeUnread(const Subscription& subscription);

  ChangeFeed& feed() const { return feed_; }
  SharedRuns& shared_runs() { return shared_runs_; }
  // The number of watchers.
  size_t watchers() const;

 private:
  // Wakes the dispatcher's thread when the feed has grown.
  class AppendSignal {
   public:
    void Notify();
    // Returns once Notify has been called since the last return, or a stop is requested.
    void Wait(const std::stop_token& stop);

   private:
    std::mutex mutex_;
    std::condition_variable_any condition_;
    bool notified_ = false;
  };

  // These run on the dispatcher's thread, which calls them without the mutex.
  void Run(const std::stop_token& stop);
  bool DispatchRound();
  size_t WakeAlertedWatchers();

  // The caller of these must hold the mutex.
  void Dispatch(const ChangeSet& changes);
  void DispatchKeyspaceChange(const KeyspaceChange& change);
  RangeIndex<RangeWatchers*>* FindIndex(std::string_view keyspace);
  void Alert(RangeWatchers& range_watchers);
  void SkipDroppedChanges();
  void MoveToOldestChange();

  ChangeFeed& feed_;
  // Shared with a callback that waits in the feed, and that may outlive the dispatcher there.
  const std::shared_ptr<AppendSignal> append_signal_ = std::make_shared<AppendSignal>();
  SharedRuns shared_runs_;

  mutable std::mutex mutex_;
  WatchedKeyspaces keyspaces_;
  size_t watcher_count_ = 0;
  uint64_t last_audience_ = 0;
  // The next change to dispatch. The first Subscribe sets it and starts the thread. From then on
  // only that thread writes it, and so may read it without the mutex.
  std::optional<Mark> next_;
  uint64_t round_ = 0;                 // Counts the calls of DispatchRound.
  std::vector<WakeCallback> to_wake_;  // Only the dispatcher's thread uses it.
  std::jthread thread_;                // Last, so that it is joined before the rest is destroyed.
};

}  // namespace coppice
