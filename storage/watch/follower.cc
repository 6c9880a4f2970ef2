#include "storage/watch/follower.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

// A walk of a tree cannot stop when the sink is full, so deleted keys are walked this many at once.
constexpr size_t kDeletedKeysPerWalk = 1024;

// The least key that sorts after `key`.
std::string KeyJustAfter(const std::string& key) { return key + '\0'; }

}  // namespace

Follower::Follower(Dispatcher& dispatcher, Options options, WatchPosition position,
                   std::function<void()> wake)
    : Follower(dispatcher, std::move(options), std::move(position),
               dispatcher.Subscribe(options.keyspace, options.range, std::move(wake))) {}

Follower::Follower(Dispatcher& dispatcher, Options&& options, WatchPosition&& position,
                   const Dispatcher::Subscribed& subscribed)
    : dispatcher_(dispatcher),
      options_(std::move(options)),
      position_(std::move(position)),
      subscription_(subscribed.subscription),
      cursor_(subscribed.start.cursor),
      end_(subscribed.start),
      events_to_skip_(position_.events_of_next_revision) {}

void Follower::SetView(std::optional<View> view) {
  view_ = std::move(view);
  // A keyspace that is gone has no contents to give. Its drop is among the changes to come, or was
  // the reset that has just been given.
  if (!view_) position_.last_key_given.reset();
}

std::optional<SharedPosition> Follower::shared_position() const {
  if (!audience_ || position_.last_key_given) return std::nullopt;
  return SharedPosition{.audience = *audience_,
                        .with_contents = options_.with_contents,
                        .revision = position_.revision,
                        .events_of_next_revision = position_.events_of_next_revision};
}

bool Follower::TakeSharedRuns(RunSink sink) {
  bool took_any = false;
  while (const std::optional<SharedPosition> start = shared_position()) {
    const std::shared_ptr<const SharedRuns::Run> run = dispatcher_.shared_runs().Find(*start);
    if (run == nullptr || !sink(run->bytes)) break;
    SkipTo(run->end);
    took_any = true;
  }
  if (!took_any) return false;

  // The cursor and the dispatcher's mark are still before the runs. If the watcher paused here and
  // the feed dropped those changes, it would seem to have fallen behind. A read that takes nothing
  // moves both up to the first event that it lacks. If that fails, so does the next read.
  Read([](const Event&, bool /*of_contents*/) { return false; }).IgnoreError();
  return true;
}

// Moves the position to the end of a run that starts there. The cursor stays behind, and the next
// read passes over what the position says the watcher has.
void Follower::SkipTo(const SharedPosition& end) {
  AdvancePositionTo(end.revision);
  events_to_skip_ += end.events_of_next_revision - position_.events_of_next_revision;
  position_.events_of_next_revision = end.events_of_next_revision;
}

absl::StatusOr<Follower::ReadResult> Follower::Read(Sink sink) {
  while (true) {
    if (position_.last_key_given && !view_) return ReadResult::kNeedsView;

    // A watcher that has no keys yet needs none of the changes before the view.
    const bool has_no_keys_yet = position_.last_key_given && position_.last_key_given->empty();
    if (has_no_keys_yet) AdvancePositionTo(view_->revision);
    if (view_ && position_.revision >= view_->revision) return ReadContents(sink);

    COPPICE_ASSIGN_OR_RETURN(const ReadResult state, ReadChanges(sink));
    const bool is_up_to_date = state == ReadResult::kIdle && !view_;
    if (state == ReadResult::kFull || is_up_to_date) return state;
  }
}

// Gives changes from the feed. Without a view, it returns kIdle when it has read as far as the
// dispatcher has. With one, it returns kIdle at the view's revision, even if that is further on.
absl::StatusOr<Follower::ReadResult> Follower::ReadChanges(Sink sink) {
  using Pool = ChangeFeed::Pool;

  // The dispatcher knows nothing of the changes that it passed before this watcher subscribed.
  if (is_first_read_ && position_.revision < end_.revision) {
    COPPICE_RETURN_IF_ERROR(RewindToOldestChange());
  }
  is_first_read_ = false;

  while (!view_ || position_.revision < view_->revision) {
    if (!view_ && IsAtEnd()) {
      SkipToUnread();
      if (IsAtEnd()) return ReadResult::kIdle;
    }

    const epoch::Guard guard;
    const Pool::Reading reading = Pool::Read(cursor_, guard);
    if (reading.dropped) {
      COPPICE_RETURN_IF_ERROR(RewindToOldestChange());
      continue;
    }
    if (reading.element == nullptr) {
      if (view_) return FellBehindError();
      return ReadResult::kIdle;
    }

    const ChangeSet& changes = *reading.element;
    if (changes.base > position_.revision) return FellBehindError();
    const std::optional<ReadResult> stopped = ReadChangeSet(changes, sink);
    if (stopped) return *stopped;

    const bool advanced = Pool::Advance(cursor_, guard);
    if (advanced) {
      ResetProgressInChangeSet();
    } else {
      COPPICE_RETURN_IF_ERROR(RewindToOldestChange());
    }
  }
  return ReadResult::kIdle;
}

// Asks the dispatcher how far to read, and skips the changes that it found to be for others.
void Follower::SkipToUnread() {
  const Dispatcher::Unread unread = dispatcher_.TakeUnread(subscription_);
  end_ = unread.end;
  audience_ = unread.audience;
  if (unread.first.cursor.position() > cursor_.position()) {
    cursor_ = unread.first.cursor;
    ResetProgressInChangeSet();
    AdvancePositionTo(unread.first.revision);
  }
}

// Moves the cursor to the oldest change that the feed keeps. That loses nothing if all that was
// dropped came before the position, and fails otherwise.
absl::Status Follower::RewindToOldestChange() {
  const ChangeFeed::Pool::Cursor oldest = dispatcher_.feed().pool().Begin();
  if (dispatcher_.feed().oldest() > position_.revision) return FellBehindError();

  cursor_ = oldest;
  ResetProgressInChangeSet();
  events_to_skip_ = position_.events_of_next_revision;
  return absl::OkStatus();
}

void Follower::ResetProgressInChangeSet() {
  change_offset_ = 0;
  deleted_keys_done_ = 0;
}

absl::Status Follower::FellBehindError() const {
  return absl::OutOfRangeError(
      fmt::format("the changes after revision {} are no longer kept; the oldest revision to watch "
                  "from is {}. Start again with the "
                  "present contents, read faster, or raise the server's --watch-history",
                  position_.revision, dispatcher_.feed().oldest()));
}

// Gives what is left of a change set. Returns why it stopped, or nothing if the cursor may move on.
std::optional<Follower::ReadResult> Follower::ReadChangeSet(const ChangeSet& changes, Sink sink) {
  if (changes.revision <= position_.revision) return std::nullopt;

  const KeyRange range = CoveredRange();
  const Revision last = view_ ? std::min(view_->revision, changes.revision) : changes.revision;
  if (!OfferKeyChanges(changes, range, last, sink)) return ReadResult::kFull;
  if (last < changes.revision) {
    // The view's revision is inside this set, whose later changes must wait for the contents.
    AdvancePositionTo(last);
    return ReadResult::kIdle;
  }

  const std::optional<KeyspaceChange>& change = changes.keyspace_change;
  if (change && change->keyspace == options_.keyspace) {
    if (!change->deleted_keys) return OfferReset(last, sink);
    if (!OfferDeletedKeys(*change->deleted_keys, range, last, sink)) return ReadResult::kFull;
  }
  AdvancePositionTo(last);
  return std::nullopt;
}

// Offers the changes of single keys in `range`, up to and including the revision `last`. Returns
// false if the sink refused one.
bool Follower::OfferKeyChanges(const ChangeSet& changes, const KeyRange& range, Revision last,
                               Sink sink) {
  bool all_taken = true;
  changes.ForEach(change_offset_, [&](std::string_view keyspace, const Event& event) {
    if (event.revision > last) return false;
    const bool is_wanted = event.revision > position_.revision && range.Contains(event.key) &&
                           keyspace == options_.keyspace;
    if (is_wanted) all_taken = OfferChange(event, sink);
    return all_taken;
  });
  return all_taken;
}

// Offers a delete for each of `deleted_keys` in `range`. Returns false if the sink refused one.
bool Follower::OfferDeletedKeys(const TwoThreeTree& deleted_keys, const KeyRange& range,
                                Revision revision, Sink sink) {
  const RankRange ranks = RanksOf(range, deleted_keys);
  bool all_taken = true;
  while (all_taken && deleted_keys_done_ < ranks.size()) {
    const size_t begin = ranks.begin + deleted_keys_done_;
    const size_t end = std::min(begin + kDeletedKeysPerWalk, ranks.end);
    deleted_keys.VisitKeys({begin, end}, [&](std::string_view key) {
      if (!all_taken) return;
      all_taken =
          OfferChange({.type = Event::Type::kDelete, .revision = revision, .key = key}, sink);
      if (all_taken) ++deleted_keys_done_;
    });
  }
  return all_taken;
}

// Tells the watcher that its keyspace was replaced or dropped. Returns as ReadChangeSet does.
std::optional<Follower::ReadResult> Follower::OfferReset(Revision revision, Sink sink) {
  if (!OfferChange({.type = Event::Type::kReset, .revision = revision}, sink)) {
    return ReadResult::kFull;
  }
  AdvancePositionTo(revision);
  if (!options_.with_contents) return std::nullopt;

  position_.last_key_given = "";
  return ReadResult::kNeedsView;
}

// Gives one change to the sink, unless the watcher has it already. Returns false if the sink
// refused it.
bool Follower::OfferChange(const Event& event, Sink sink) {
  AdvancePositionTo(event.revision - 1);
  if (events_to_skip_ > 0) {
    --events_to_skip_;
    return true;
  }

  if (!sink(event, /*of_contents=*/false)) return false;
  ++position_.events_of_next_revision;
  return true;
}

// The keys whose changes the watcher needs: its whole range or, while the contents are being given,
// the part of it that it has been given.
KeyRange Follower::CoveredRange() const {
  KeyRange range = options_.range;
  if (!position_.last_key_given) return range;

  const bool range_goes_further = range.end.empty() || *position_.last_key_given < range.end;
  if (range_goes_further) range.end = KeyJustAfter(*position_.last_key_given);
  return range;
}

// Notes that the watcher has every change up to and including `revision`. It never moves back.
void Follower::AdvancePositionTo(Revision revision) {
  if (revision <= position_.revision) return;
  position_.revision = revision;
  position_.events_of_next_revision = 0;
  events_to_skip_ = 0;
}

// Gives the view's entries that come after `position_.last_key_given`.
Follower::ReadResult Follower::ReadContents(Sink sink) {
  if (!contents_) {
    KeyRange rest = options_.range;
    if (!position_.last_key_given->empty()) {
      rest.start = std::max(rest.start, KeyJustAfter(*position_.last_key_given));
    }
    contents_.emplace(view_->contents, rest, view_->clock);
  }

  while (const Entry* entry = contents_->Peek()) {
    const Event event{.type = Event::Type::kPut,
                      .revision = entry->revision(),
                      .key = entry->key(),
                      .value = entry->value(),
                      .expires_at = entry->expires_at()};
    if (!sink(event, /*of_contents=*/true)) return ReadResult::kFull;
    position_.last_key_given = entry->key();
    contents_->Next();
  }

  contents_.reset();
  view_.reset();
  position_.last_key_given.reset();
  return ReadResult::kSynced;
}

}  // namespace coppice
