// One watcher's way through the present contents of a range, and then through its changes. Only one
// thread at a time may use a follower.
//
// The contents come from a view, in key order. A watcher that resumes in the middle of them gets a
// newer view. It is first given the changes, up to that view's revision, to the keys that it
// already has, and then the rest of the contents.
#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "storage/state/keyspace/cursor.h"
#include "storage/state/keyspace/view.h"
#include "storage/watch/dispatcher.h"

namespace coppice {

// What a watcher has been given. It can go on from there over another connection.
struct WatchPosition {
  // It has been given every change up to and including this revision.
  Revision revision = 0;
  // It has also been given this many events of the next revision.
  uint64_t events_of_next_revision = 0;
  // Set while the contents are being given. The fields above then hold only for the keys up to and
  // including this one. The empty string means that no key has been given yet.
  std::optional<std::string> last_key_given;
};

class Follower {
 public:
  struct Options {
    std::string keyspace;
    KeyRange range;
    bool with_contents = false;  // Whether to give the contents again after each reset.
  };

  // Takes an event, or returns false to get it again in the next Read. `of_contents` is true for an
  // entry of the contents, and false for a change. The event's bytes live only during the call.
  using Sink = absl::FunctionRef<bool(const Event&, bool of_contents)>;
  // Takes the bytes of a shared run, or returns false. They live only during the call.
  using RunSink = absl::FunctionRef<bool(std::string_view bytes)>;

  // Why Read returned.
  enum class ReadResult {
    kFull,       // The sink refused an event. Read again when it has room.
    kSynced,     // The last of the contents has just been given. Read again for the changes.
    kIdle,       // There is nothing more for now. `wake` will be called when there is.
    kNeedsView,  // The contents come next. Call SetView, and then read again.
  };

  // `position` must not be in the future. See Dispatcher::Subscribe for how `wake` is called.
  Follower(Dispatcher& dispatcher, Options options, WatchPosition position,
           std::function<void()> wake);
  ~Follower() { dispatcher_.Unsubscribe(subscription_); }

  const WatchPosition& position() const { return position_; }

  // Gives `sink` the events that come next. Fails with OUT_OF_RANGE if the feed no longer has them.
  absl::StatusOr<ReadResult> Read(Sink sink);

  // The view must have been opened after Read asked for it. Pass nothing if the keyspace is gone.
  void SetView(std::optional<View> view);

  // Returns where it is among the watchers that get the same events. It returns nothing if it knows
  // of no such watchers, or while it is being given the contents.
  std::optional<SharedPosition> shared_position() const;
  // Gives `sink` the runs that others have left from shared_position() on, in place of their
  // events, and returns whether it took any. Read again afterwards, since `wake` may not be called
  // until then.
  bool TakeSharedRuns(RunSink sink);

 private:
  // The references are not moved from until Subscribe has read the options.
  Follower(Dispatcher& dispatcher, Options&& options, WatchPosition&& position,
           const Dispatcher::Subscribed& subscribed);

  // Moving through the feed.
  absl::StatusOr<ReadResult> ReadChanges(Sink sink);
  bool IsAtEnd() const { return cursor_.position() >= end_.cursor.position(); }
  void SkipToUnread();
  void SkipTo(const SharedPosition& end);
  absl::Status RewindToOldestChange();
  void ResetProgressInChangeSet();
  absl::Status FellBehindError() const;

  // Reading the change set at the cursor.
  std::optional<ReadResult> ReadChangeSet(const ChangeSet& changes, Sink sink);
  bool OfferKeyChanges(const ChangeSet& changes, const KeyRange& range, Revision last, Sink sink);
  bool OfferDeletedKeys(const TwoThreeTree& deleted_keys, const KeyRange& range, Revision revision,
                        Sink sink);
  std::optional<ReadResult> OfferReset(Revision revision, Sink sink);
  bool OfferChange(const Event& event, Sink sink);
  KeyRange CoveredRange() const;
  void AdvancePositionTo(Revision revision);

  ReadResult ReadContents(Sink sink);

  Dispatcher& dispatcher_;
  const Options options_;
  WatchPosition position_;
  const Dispatcher::Subscription subscription_;

  ChangeFeed::Pool::Cursor cursor_;  // At the change set that is read next.
  Dispatcher::Mark end_;             // It reads up to here before it asks the dispatcher again.
  bool is_first_read_ = true;
  std::optional<uint64_t> audience_;  // As the dispatcher last gave it.
  // How far it has got in the change set at the cursor.
  size_t change_offset_ = 0;
  size_t deleted_keys_done_ = 0;
  // How many of the next revision's events are still to be passed over, since the watcher has them.
  uint64_t events_to_skip_;

  // Set while the contents are being given.
  std::optional<View> view_;
  std::optional<Cursor> contents_;
};

}  // namespace coppice
