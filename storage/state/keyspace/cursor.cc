#include "storage/state/keyspace/cursor.h"

#include <algorithm>
#include <limits>

namespace coppice {
namespace {

// How many keys are looked up at a time, and so the longest result that is read at once. To read
// that many holds writers up for about as long as one batch of their own.
constexpr size_t kReadAheadKeys = 256;

}  // namespace

Cursor::Cursor(Keyspace& keyspace, const Options& options, Time clock)
    : order_(keyspace.Order()),
      unread_(RanksOf(options.range, order_)),
      remaining_limit_(options.limit == 0 ? std::numeric_limits<size_t>::max() : options.limit),
      reverse_(options.reverse),
      clock_(clock) {
  const epoch::Guard guard;
  const size_t wanted = std::min(unread_.size(), remaining_limit_);
  if (wanted <= kReadAheadKeys) {
    ReadAhead(wanted, [&](auto keys, auto found) { keyspace.FindMany(keys, found, guard); });
  }

  // A snapshot is needed if the result is long, or if expired entries left it short of its limit.
  if (!exhausted()) {
    frozen_ = keyspace.Freeze();
    return;
  }

  order_ = {};
  short_result_.reserve(ahead_.size());
  for (const Entry* entry : ahead_) short_result_.push_back(EntryRef::Share(entry));
}

Cursor::Cursor(const Contents& contents, const KeyRange& range, Time clock)
    : order_(contents.index.order),
      unread_(RanksOf(range, order_)),
      remaining_limit_(order_.size()),
      reverse_(false),
      clock_(clock),
      frozen_(contents) {}

const Entry* Cursor::Peek() {
  while (position_ == ahead_.size()) {
    if (exhausted()) return nullptr;
    ReadAhead(std::min(unread_.size(), kReadAheadKeys),
              [this](auto keys, auto found) { frozen_->entries.FindMany(keys, found); });
  }
  return ahead_[position_];
}

RankRange Cursor::TakeUnread(size_t count) {
  if (reverse_) {
    unread_.end -= count;
    return {.begin = unread_.end, .end = unread_.end + count};
  }
  unread_.begin += count;
  return {.begin = unread_.begin - count, .end = unread_.begin};
}

template <class FindMany>
void Cursor::ReadAhead(size_t count, const FindMany& find_many) {
  const RankRange ranks = TakeUnread(count);
  std::vector<HashedKey> keys;
  keys.reserve(count);
  KeyCopies copies;
  order_.VisitKeys(ranks, [&](std::string_view key) { keys.push_back(HashKey(copies.Keep(key))); });
  if (reverse_) std::ranges::reverse(keys);

  ahead_.resize(count);
  find_many(std::span<const HashedKey>(keys), std::span(ahead_));

  std::erase_if(ahead_, [this](const Entry* entry) { return !entry->IsLiveAt(clock_); });
  ahead_.resize(std::min(ahead_.size(), remaining_limit_));
  remaining_limit_ -= ahead_.size();
  position_ = 0;
}

}  // namespace coppice
