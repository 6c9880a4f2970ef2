#include "storage/watch/follower.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice {

Follower::Follower(Dispatcher& dispatcher, Options options, WatchPosition position,
                   std::function<void()> wake)
    : Follower(dispatcher, std::move(options), std::move(position),
               dispatcher.Subscribe(options.keyspace, options.range, std::move(wake))) {}

Follower::Follower(Dispatcher& dispatcher, Options&& options, WatchPosition&& position,
                   const Start& start)
    : dispatcher_(dispatcher),
      options_(std::move(options)),
      position_(std::move(position)),
      subscription_(start.first),
      cursor_(start.second.cursor),
      end_(start.second),
      to_skip_(position_.extra) {}

void Follower::SetView(std::optional<View> view) {
  view_ = std::move(view);
  // Its drop is among the changes to come, or was the reset that has just been given.
  if (!view_) position_.covered.reset();
}

absl::StatusOr<Follower::State> Follower::Read(Sink sink) {
  while (true) {
    if (position_.covered && !view_) return State::kNeedsView;
    if (position_.covered == "") Reach(view_->revision);
    if (view_ && position_.revision >= view_->revision) return ReadContents(sink);
    COPPICE_ASSIGN_OR_RETURN(const State state, ReadChanges(sink));
    if (state == State::kFull || (state == State::kIdle && !view_)) return state;
  }
}

// With a view, it reads on to that revision, past what the dispatcher has seen.
absl::StatusOr<Follower::State> Follower::ReadChanges(Sink sink) {
  using Pool = ChangeFeed::Pool;
  if (at_start_ && position_.revision < end_.revision) COPPICE_RETURN_IF_ERROR(Rewind());
  at_start_ = false;
  while (!view_ || position_.revision < view_->revision) {
    if (!view_ && cursor_.position() >= end_.cursor.position()) {
      const Dispatcher::Unread unread = dispatcher_.Claim(subscription_);
      end_ = unread.end;
      if (unread.first.cursor.position() > cursor_.position()) {
        cursor_ = unread.first.cursor;
        offset_ = deletes_done_ = 0;
        Reach(unread.first.revision);
      }
      if (cursor_.position() >= end_.cursor.position()) break;
    }
    const epoch::Guard guard;
    const Pool::Reading reading = Pool::Read(cursor_, guard);
    if (reading.element == nullptr && !reading.dropped) {
      if (view_) return FellBehind();
      break;
    }
    if (reading.element != nullptr) {
      if (reading.element->base > position_.revision) return FellBehind();
      if (const std::optional<State> stop = ReadSet(*reading.element, sink)) return *stop;
    }
    if (reading.element != nullptr && Pool::Advance(cursor_, guard)) {
      offset_ = deletes_done_ = 0;
      continue;
    }
    COPPICE_RETURN_IF_ERROR(Rewind());
  }
  return State::kIdle;
}

// To the oldest change that is kept. What was dropped may all have been before the position.
absl::Status Follower::Rewind() {
  const ChangeFeed::Pool::Cursor oldest = dispatcher_.feed().pool().Begin();
  if (dispatcher_.feed().oldest() > position_.revision) return FellBehind();
  cursor_ = oldest;
  offset_ = deletes_done_ = 0;
  to_skip_ = position_.extra;
  return absl::OkStatus();
}

// Nothing if it got through.
std::optional<Follower::State> Follower::ReadSet(const ChangeSet& changes, Sink sink) {
  if (changes.revision <= position_.revision) return std::nullopt;
  const KeyRange range = WantedRange();
  const Revision last = view_ ? std::min(view_->revision, changes.revision) : changes.revision;
  bool full = false;
  changes.ForEach(offset_, [&](std::string_view keyspace, const Event& event) {
    if (event.revision > last) return false;
    full = event.revision > position_.revision && range.Contains(event.key) &&
           keyspace == options_.keyspace && !Offer(event, sink);
    return !full;
  });
  if (full) return State::kFull;
  if (last < changes.revision) return Reach(last), State::kIdle;

  const bool closes = changes.closing && changes.closing->keyspace == options_.keyspace;
  if (closes && changes.closing->deleted) {
    const TwoThreeTree& deleted = *changes.closing->deleted;
    const RankRange ranks = RanksOf(range, deleted);
    while (deletes_done_ < ranks.size()) {
      const size_t first = ranks.begin + deletes_done_;
      deleted.ForEach({first, std::min(first + 1024, ranks.end)}, [&](std::string_view key) {
        full = full || !Offer({Event::Type::kDelete, last, key}, sink);
        deletes_done_ += !full;
      });
      if (full) return State::kFull;
    }
  } else if (closes) {
    if (!Offer({Event::Type::kReset, last}, sink)) return State::kFull;
    Reach(last);
    if (!options_.with_contents) return std::nullopt;
    position_.covered = "";
    return State::kNeedsView;
  }
  Reach(last);
  return std::nullopt;
}

bool Follower::Offer(const Event& event, Sink sink) {
  Reach(event.revision - 1);
  if (to_skip_ > 0) return --to_skip_, true;
  if (!sink(event, false)) return false;
  ++position_.extra;
  return true;
}

void Follower::Reach(Revision revision) {
  if (revision <= position_.revision) return;
  position_.revision = revision;
  position_.extra = to_skip_ = 0;
}

Follower::State Follower::ReadContents(Sink sink) {
  if (!contents_) {
    KeyRange rest = options_.range;
    if (!position_.covered->empty()) rest.start = std::max(rest.start, *position_.covered + '\0');
    contents_.emplace(view_->contents, rest, view_->clock);
  }
  for (; const Entry* entry = contents_->Peek(); contents_->Next()) {
    if (!sink({Event::Type::kPut, entry->revision(), entry->key(), entry->value(),
               entry->expires_at()},
              true))
      return State::kFull;
    position_.covered = entry->key();
  }
  contents_.reset();
  view_.reset();
  position_.covered.reset();
  return State::kSynced;
}

KeyRange Follower::WantedRange() const {
  KeyRange range = options_.range;
  if (position_.covered && (range.end.empty() || *position_.covered < range.end))
    range.end = *position_.covered + '\0';
  return range;
}

absl::Status Follower::FellBehind() const {
  return absl::OutOfRangeError(
      fmt::format("the changes after revision {} are no longer kept; the oldest revision to watch "
                  "from is {}. Start again with the "
                  "present contents, read faster, or raise the server's --watch-history",
                  position_.revision, dispatcher_.feed().oldest()));
}

}  // namespace coppice
