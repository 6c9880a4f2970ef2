#include "storage/watch/dispatcher.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "storage/state/keyspace/key_index.h"

namespace coppice {
namespace {

using Pool = ChangeFeed::Pool;

// Under load, changes gather for this long, so that writers need not wake anybody and each watcher
// gets many in one message.
constexpr std::chrono::microseconds kGatheringTime = std::chrono::milliseconds(1);
// Each woken watcher costs a message, however few changes it has. So after a busy round, which is
// one with this many revisions, changes gather for longer the more watchers were woken.
constexpr Revision kRevisionsOfBusyRound = 32;
constexpr std::chrono::microseconds kGatheringTimePerWatcher{100};
constexpr std::chrono::microseconds kLongestGatheringTime = std::chrono::milliseconds(10);
// After this many bytes of changes, the dispatcher releases the mutex and wakes watchers.
constexpr size_t kBytesPerRound = 1 << 20;

std::chrono::microseconds GatheringTimeAfter(Revision revisions, size_t woken_watchers) {
  if (revisions < kRevisionsOfBusyRound) return kGatheringTime;
  return std::clamp(kGatheringTimePerWatcher * static_cast<int64_t>(woken_watchers), kGatheringTime,
                    kLongestGatheringTime);
}

}  // namespace

void Dispatcher::AppendSignal::Notify() {
  const std::lock_guard lock(mutex_);
  notified_ = true;
  condition_.notify_one();
}

void Dispatcher::AppendSignal::Wait(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  condition_.wait(lock, stop, [this] { return notified_; });
  notified_ = false;
}

Dispatcher::Subscribed Dispatcher::Subscribe(const std::string& keyspace, const KeyRange& range,
                                             std::function<void()> wake) {
  const std::lock_guard lock(mutex_);
  const bool has_started = next_.has_value();
  if (!has_started) {
    MoveToOldestChange();
    thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
  }

  const auto keyspace_slot = keyspaces_.try_emplace(keyspace).first;
  WatchedKeyspace& watched = keyspace_slot->second;
  const auto [range_slot, is_new_range] = watched.ranges.try_emplace(range);
  if (is_new_range) {
    watched.index.reset();
    ++last_audience_;
    range_slot->second.audience = last_audience_;
  }

  ++watcher_count_;
  feed_.set_watched(true);

  std::list<Watcher>& watchers = range_slot->second.watchers;
  const auto watcher = watchers.insert(
      watchers.end(), Watcher{.wake = std::make_shared<std::function<void()>>(std::move(wake))});
  return {.subscription = {.keyspace = keyspace_slot, .range = range_slot, .watcher = watcher},
          .start = *next_};
}

void Dispatcher::Unsubscribe(const Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  --watcher_count_;
  feed_.set_watched(watcher_count_ > 0);
  if (watcher_count_ == 0) shared_runs_.Clear();

  std::list<Watcher>& watchers = subscription.range->second.watchers;
  watchers.erase(subscription.watcher);
  if (!watchers.empty()) return;

  WatchedKeyspace& watched = subscription.keyspace->second;
  watched.index.reset();
  watched.ranges.erase(subscription.range);
  if (watched.ranges.empty()) keyspaces_.erase(subscription.keyspace);
}

Dispatcher::Unread Dispatcher::TakeUnread(const Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  std::optional<Mark>& first_unread = subscription.watcher->first_unread;
  Unread unread{.first = first_unread.value_or(*next_), .end = *next_};
  first_unread.reset();

  const RangeWatchers& peers = subscription.range->second;
  if (peers.watchers.size() > 1) unread.audience = peers.audience;
  return unread;
}

size_t Dispatcher::watchers() const {
  const std::lock_guard lock(mutex_);
  return watcher_count_;
}

void Dispatcher::Run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "watch");
  while (!stop.stop_requested()) {
    const uint64_t position_before = next_->cursor.position();
    const Revision revision_before = next_->revision;
    const bool may_have_more = DispatchRound();
    const size_t woken = WakeAlertedWatchers();
    if (may_have_more) continue;

    const bool found_changes = next_->cursor.position() > position_before;
    if (found_changes) {
      std::this_thread::sleep_for(GatheringTimeAfter(next_->revision - revision_before, woken));
    } else {
      Pool::Await(next_->cursor, [signal = append_signal_] { signal->Notify(); });
      append_signal_->Wait(stop);
    }
  }
}

// Alerts the watchers of the next changes. Returns false if it came to the end of the feed, and
// true if it stopped at kBytesPerRound.
bool Dispatcher::DispatchRound() {
  const std::lock_guard lock(mutex_);
  ++round_;

  size_t bytes = 0;
  while (bytes < kBytesPerRound) {
    const epoch::Guard guard;
    const Pool::Reading reading = Pool::Read(next_->cursor, guard);
    if (reading.dropped) {
      SkipDroppedChanges();
      continue;
    }
    if (reading.element == nullptr) return false;

    const ChangeSet& changes = *reading.element;
    if (!keyspaces_.empty()) Dispatch(changes);
    bytes += changes.footprint();

    const bool advanced = Pool::Advance(next_->cursor, guard);
    if (advanced) {
      next_->revision = changes.revision;
    } else {
      SkipDroppedChanges();
    }
  }
  return true;
}

// Returns how many there were.
size_t Dispatcher::WakeAlertedWatchers() {
  std::vector<WakeCallback> callbacks;
  callbacks.swap(to_wake_);
  for (const WakeCallback& wake : callbacks) (*wake)();
  return callbacks.size();
}

// Alerts every watcher that one of `changes` is for.
void Dispatcher::Dispatch(const ChangeSet& changes) {
  // A run of changes in one keyspace shares one copy of its name, so comparing addresses is enough
  // to look the keyspace up only once a run.
  const char* current_name = nullptr;
  RangeIndex<RangeWatchers*>* index = nullptr;
  size_t offset = 0;
  changes.ForEach(offset, [&](std::string_view keyspace, const Event& event) {
    if (keyspace.data() != current_name) {
      current_name = keyspace.data();
      index = FindIndex(keyspace);
    }
    if (index != nullptr) {
      index->ForEachContaining(event.key, [this](RangeWatchers* watchers) { Alert(*watchers); });
    }
    return true;
  });

  if (changes.keyspace_change) DispatchKeyspaceChange(*changes.keyspace_change);
}

void Dispatcher::DispatchKeyspaceChange(const KeyspaceChange& change) {
  const auto found = keyspaces_.find(change.keyspace);
  if (found == keyspaces_.end()) return;

  const bool is_reset = !change.deleted_keys;
  for (auto& [range, watchers] : found->second.ranges) {
    if (is_reset || RanksOf(range, *change.deleted_keys).size() > 0) Alert(watchers);
  }
}

// The index of a keyspace's watched ranges, built if need be. Null if nobody watches the keyspace.
RangeIndex<Dispatcher::RangeWatchers*>* Dispatcher::FindIndex(std::string_view keyspace) {
  const auto found = keyspaces_.find(keyspace);
  if (found == keyspaces_.end()) return nullptr;

  WatchedKeyspace& watched = found->second;
  if (!watched.index) {
    std::vector<std::pair<const KeyRange*, RangeWatchers*>> ranges;
    ranges.reserve(watched.ranges.size());
    for (auto& [range, watchers] : watched.ranges) ranges.emplace_back(&range, &watchers);
    watched.index.emplace(ranges);
  }
  return &*watched.index;
}

// Notes that these watchers have something to read at `next_`, and has them woken after the round.
void Dispatcher::Alert(RangeWatchers& range_watchers) {
  if (range_watchers.alerted_in_round == round_) return;
  range_watchers.alerted_in_round = round_;

  for (Watcher& watcher : range_watchers.watchers) {
    if (watcher.first_unread) continue;
    watcher.first_unread = next_;
    to_wake_.push_back(watcher.wake);
  }
}

// The feed has dropped changes before they were dispatched. They may have been for anybody, so
// every watcher is alerted, and finds out by itself that it may have missed something.
void Dispatcher::SkipDroppedChanges() {
  for (auto& [name, watched] : keyspaces_) {
    for (auto& [range, watchers] : watched.ranges) Alert(watchers);
  }
  MoveToOldestChange();
}

// Sets `next_` to the oldest change that the feed keeps, or to its end if it keeps none.
void Dispatcher::MoveToOldestChange() {
  const epoch::Guard guard;
  while (true) {
    const Revision oldest = feed_.oldest();
    const Pool::Cursor cursor = feed_.pool().Begin();
    const Pool::Reading first = Pool::Read(cursor, guard);
    if (first.dropped) continue;  // The combiner dropped it just now.

    const Revision revision = first.element != nullptr ? first.element->base : oldest;
    next_ = Mark{.cursor = cursor, .revision = revision};
    return;
  }
}

}  // namespace coppice
