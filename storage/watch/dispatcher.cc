#include "storage/watch/dispatcher.h"

#include <pthread.h>

#include <utility>

#include "storage/state/keyspace/key_index.h"

namespace coppice {
namespace {

using Pool = ChangeFeed::Pool;

// Under load, changes gather for this long, so that writers need not wake anybody and each watcher
// gets many in one message.
constexpr auto kGathering = std::chrono::milliseconds(1);
// The most that is looked through under the mutex.
constexpr size_t kBytesPerRound = 1 << 20;

}  // namespace

std::pair<Dispatcher::Subscription, Dispatcher::Mark> Dispatcher::Subscribe(
    const std::string& keyspace, const KeyRange& range, std::function<void()> wake) {
  const std::lock_guard lock(mutex_);
  if (!next_) {
    CatchUp();
    thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
  }
  const auto space = spaces_.try_emplace(keyspace).first;
  const auto [group, is_new] = space->second.groups.try_emplace(range);
  if (is_new) space->second.index.reset();
  std::list<Watcher>& watchers = group->second.watchers;
  ++watchers_;
  feed_.set_watched(true);
  return {
      {space, group,
       watchers.insert(watchers.end(), {std::make_shared<std::function<void()>>(std::move(wake))})},
      *next_};
}

void Dispatcher::Unsubscribe(const Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  --watchers_;
  feed_.set_watched(watchers_ > 0);
  subscription.group->second.watchers.erase(subscription.watcher);
  if (!subscription.group->second.watchers.empty()) return;
  Space& space = subscription.space->second;
  space.index.reset();
  space.groups.erase(subscription.group);
  if (space.groups.empty()) spaces_.erase(subscription.space);
}

Dispatcher::Unread Dispatcher::Claim(const Subscription& subscription) {
  const std::lock_guard lock(mutex_);
  return {std::exchange(subscription.watcher->first_unread, std::nullopt).value_or(*next_), *next_};
}

size_t Dispatcher::watchers() const {
  const std::lock_guard lock(mutex_);
  return watchers_;
}

// Starts again from the oldest change that is kept.
void Dispatcher::CatchUp() {
  const epoch::Guard guard;
  while (true) {
    const Revision oldest = feed_.oldest();
    const Pool::Cursor cursor = feed_.pool().Begin();
    const Pool::Reading first = Pool::Read(cursor, guard);
    if (first.dropped) continue;
    next_ = Mark{cursor, first.element != nullptr ? first.element->base : oldest};
    return;
  }
}

void Dispatcher::Run(const std::stop_token& stop) {
  pthread_setname_np(pthread_self(), "watch");
  while (!stop.stop_requested()) {
    const uint64_t before = next_->cursor.position();
    const bool more = DispatchSome();
    for (const Wake& wake : std::exchange(to_wake_, {})) (*wake)();
    if (more) continue;
    if (next_->cursor.position() > before) {
      std::this_thread::sleep_for(kGathering);
      continue;
    }
    Pool::Await(next_->cursor, [bell = bell_] {
      const std::lock_guard lock(bell->mutex);
      bell->ringing = true;
      bell->rung.notify_one();
    });
    std::unique_lock lock(bell_->mutex);
    bell_->rung.wait(lock, stop, [this] { return std::exchange(bell_->ringing, false); });
  }
}

bool Dispatcher::DispatchSome() {
  const std::lock_guard lock(mutex_);
  ++round_;
  for (size_t bytes = 0; bytes < kBytesPerRound;) {
    const epoch::Guard guard;
    const Pool::Reading reading = Pool::Read(next_->cursor, guard);
    if (reading.element == nullptr && !reading.dropped) return false;
    if (reading.element != nullptr) {
      if (!spaces_.empty()) Dispatch(*reading.element);
      bytes += reading.element->size();
      if (Pool::Advance(next_->cursor, guard)) {
        next_->revision = reading.element->revision;
        continue;
      }
    }
    // Each will find that it may have missed something.
    for (auto& [name, space] : spaces_) {
      for (auto& [range, group] : space.groups) Alert(group);
    }
    CatchUp();
  }
  return true;
}

void Dispatcher::Dispatch(const ChangeSet& changes) {
  const char* known_name = nullptr;
  RangeIndex<Group*>* index = nullptr;
  size_t offset = 0;
  changes.ForEach(offset, [&](std::string_view keyspace, const Event& event) {
    if (std::exchange(known_name, keyspace.data()) != keyspace.data()) {
      const auto found = spaces_.find(keyspace);
      index = found == spaces_.end() ? nullptr : &IndexOf(found->second);
    }
    if (index != nullptr) index->ForEachWith(event.key, [this](Group* group) { Alert(*group); });
    return true;
  });
  const auto closed = changes.closing ? spaces_.find(changes.closing->keyspace) : spaces_.end();
  if (closed == spaces_.end()) return;
  for (auto& [range, group] : closed->second.groups) {
    if (!changes.closing->deleted || RanksOf(range, *changes.closing->deleted).size() > 0)
      Alert(group);
  }
}

RangeIndex<Dispatcher::Group*>& Dispatcher::IndexOf(Space& space) {
  if (space.index) return *space.index;
  std::vector<std::pair<const KeyRange*, Group*>> ranges;
  ranges.reserve(space.groups.size());
  for (auto& [range, group] : space.groups) ranges.emplace_back(&range, &group);
  return space.index.emplace(ranges);
}

void Dispatcher::Alert(Group& group) {
  if (std::exchange(group.alerted_in_round, round_) == round_) return;
  for (Watcher& watcher : group.watchers) {
    if (watcher.first_unread) continue;
    watcher.first_unread = next_;
    to_wake_.push_back(watcher.wake);
  }
}

}  // namespace coppice
