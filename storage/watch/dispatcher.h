// Follows the change feed on a thread of its own, and wakes just the watchers that a change is for.
// So writers do nothing for watchers but append, and a watcher that is idle does nothing at all.
// Any thread may call anything.
#pragma once

#include <condition_variable>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "storage/commit/change_feed.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/watch/range_index.h"

namespace coppice {

class Dispatcher {
  struct Watcher;
  // Those with the same range.
  struct Group {
    std::list<Watcher> watchers;
    uint64_t alerted_in_round = 0;
  };
  struct ByBounds {
    bool operator()(const KeyRange& a, const KeyRange& b) const {
      return std::tie(a.start, a.end) < std::tie(b.start, b.end);
    }
  };
  struct Space {
    std::map<KeyRange, Group, ByBounds> groups;
    std::optional<RangeIndex<Group*>> index;  // Built when it is needed.
  };
  using Spaces = std::map<std::string, Space, std::less<>>;

 public:
  // A place in the feed, with a revision such that all later changes are from there on.
  struct Mark {
    ChangeFeed::Pool::Cursor cursor;
    Revision revision;
  };

  // Since the last Claim, nothing before `first` was for this watcher. It goes on up to `end`.
  struct Unread {
    Mark first;
    Mark end;
  };

  struct Subscription {
    Spaces::iterator space;
    std::map<KeyRange, Group, ByBounds>::iterator group;
    std::list<Watcher>::iterator watcher;
  };

  explicit Dispatcher(ChangeFeed& feed) : feed_(feed) {}

  // `wake` is called under no lock, perhaps also just after Unsubscribe. Changes up to the mark
  // that it returns are for the watcher itself to find.
  std::pair<Subscription, Mark> Subscribe(const std::string& keyspace, const KeyRange& range,
                                          std::function<void()> wake);
  void Unsubscribe(const Subscription& subscription);
  Unread Claim(const Subscription& subscription);

  ChangeFeed& feed() const { return feed_; }
  size_t watchers() const;

 private:
  using Wake = std::shared_ptr<std::function<void()>>;
  struct Watcher {
    Wake wake;
    std::optional<Mark> first_unread;
  };

  // Outlives the dispatcher, in the feed.
  struct Bell {
    std::mutex mutex;
    std::condition_variable_any rung;
    bool ringing = false;
  };

  void Run(const std::stop_token& stop);
  bool DispatchSome();
  void Dispatch(const ChangeSet& changes);
  static RangeIndex<Group*>& IndexOf(Space& space);
  void Alert(Group& group);
  void CatchUp();

  ChangeFeed& feed_;
  const std::shared_ptr<Bell> bell_ = std::make_shared<Bell>();

  mutable std::mutex mutex_;
  Spaces spaces_;
  size_t watchers_ = 0;
  std::optional<Mark> next_;  // From the first watcher on.
  uint64_t round_ = 0;
  std::vector<Wake> to_wake_;
  std::jthread thread_;
};

}  // namespace coppice
