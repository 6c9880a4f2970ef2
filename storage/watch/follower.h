// One watcher's way through the present contents and then the changes. For one thread at a time.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <functional>
#include <optional>
#include <string>

#include "storage/state/keyspace/cursor.h"
#include "storage/state/keyspace/view.h"
#include "storage/watch/dispatcher.h"

namespace coppice {

// What a watcher has been given. It can go on from there over another connection.
struct WatchPosition {
  Revision revision = 0;  // Every change up to it,
  uint64_t extra = 0;     // and so many of the next revision's.
  // While contents are being given, that holds only for the keys up to this one. Empty: for none.
  std::optional<std::string> covered;
};

class Follower {
 public:
  struct Options {
    std::string keyspace;
    KeyRange range;
    bool with_contents = false;  // Give them again after each reset.
  };

  // Takes an event, or returns false to get it again in the next Read.
  using Sink = absl::FunctionRef<bool(const Event&, bool of_contents)>;

  enum class State {
    kFull,       // The sink refused an event.
    kSynced,     // The last of the contents has just been given.
    kIdle,       // There will be a wake-up when there is more.
    kNeedsView,  // Call SetView.
  };

  // The position must not be in the future.
  Follower(Dispatcher& dispatcher, Options options, WatchPosition position,
           std::function<void()> wake);
  ~Follower() { dispatcher_.Unsubscribe(subscription_); }

  const WatchPosition& position() const { return position_; }

  // OUT_OF_RANGE if the feed no longer has the changes that come next.
  absl::StatusOr<State> Read(Sink sink);

  // One that was opened after Read asked for it. Nothing if the keyspace is gone.
  void SetView(std::optional<View> view);

 private:
  using Start = std::pair<Dispatcher::Subscription, Dispatcher::Mark>;
  Follower(Dispatcher& dispatcher, Options&& options, WatchPosition&& position, const Start& start);

  absl::StatusOr<State> ReadChanges(Sink sink);
  std::optional<State> ReadSet(const ChangeSet& changes, Sink sink);
  absl::Status Rewind();
  bool Offer(const Event& event, Sink sink);
  void Reach(Revision revision);
  State ReadContents(Sink sink);
  KeyRange WantedRange() const;
  absl::Status FellBehind() const;

  Dispatcher& dispatcher_;
  const Options options_;
  WatchPosition position_;
  const Dispatcher::Subscription subscription_;

  ChangeFeed::Pool::Cursor cursor_;
  Dispatcher::Mark end_;  // Up to here it reads the feed itself.
  bool at_start_ = true;
  // In the set at the cursor.
  size_t offset_ = 0;
  size_t deletes_done_ = 0;
  uint64_t to_skip_;  // Of the `extra` events that an earlier connection gave.

  std::optional<View> view_;
  std::optional<Cursor> contents_;
};

}  // namespace coppice
