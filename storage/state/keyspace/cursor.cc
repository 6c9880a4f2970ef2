#include "storage/state/keyspace/cursor.h"

#include <algorithm>
#include <limits>

namespace coppice {
namespace {

// The longest result that is read at once. It costs writers about as much as one batch of theirs.
constexpr size_t kReadAheadKeys = 256;

}  // namespace

Cursor::Cursor(Keyspace& keyspace, const Options& options, Time clock)
    : order_(keyspace.Order()),
      unread_(RanksOf(options.range, order_)),
      allowance_(options.limit == 0 ? std::numeric_limits<size_t>::max() : options.limit),
      reverse_(options.reverse),
      clock_(clock) {
  const epoch::Guard guard;
  const size_t wanted = std::min(unread_.size(), allowance_);
  if (wanted <= kReadAheadKeys) {
    ReadAhead(wanted, [&](auto keys, auto found) { keyspace.FindMany(keys, found, guard); });
  }
  // Expired entries can leave a short read wanting more.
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
      allowance_(order_.size()),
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

template <class FindMany>
void Cursor::ReadAhead(size_t count, const FindMany& find_many) {
  const size_t first = reverse_ ? unread_.end - count : unread_.begin;
  unread_ = reverse_ ? RankRange{unread_.begin, first} : RankRange{first + count, unread_.end};

  std::vector<HashedKey> keys;
  keys.reserve(count);
  order_.ForEach({first, first + count},
                 [&](std::string_view key) { keys.push_back(HashKey(key)); });
  if (reverse_) std::ranges::reverse(keys);
  ahead_.resize(count);
  find_many(std::span<const HashedKey>(keys), std::span(ahead_));

  std::erase_if(ahead_, [this](const Entry* entry) { return !entry->IsLiveAt(clock_); });
  ahead_.resize(std::min(ahead_.size(), allowance_));
  allowance_ -= ahead_.size();
  position_ = 0;
}

}  // namespace coppice
