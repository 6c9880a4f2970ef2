#include "storage/watch/change_feed.h"

#include <algorithm>
#include <utility>

namespace coppice {

static_assert(static_cast<int>(Event::Type::kExpire) == static_cast<int>(KeyEffect::Kind::kExpire));

ChangeSet::ChangeSet(const Batch& batch, std::optional<Closing> closing)
    : base(batch.base()), revision(batch.revision()), closing(std::move(closing)) {
  if (batch.key_effects().empty()) return;
  bytes_ = std::make_unique_for_overwrite<char[]>(batch.key_bytes() +
                                                  batch.key_effects().size() * sizeof(Header));
  const Keyspace* keyspace = nullptr;
  char* out = bytes_.get();
  for (const KeyEffect& effect : batch.key_effects()) {
    if (std::exchange(keyspace, effect.keyspace) != effect.keyspace)
      keyspaces_.push_back(keyspace->info().name);
    const std::string_view key = effect.entry->key();
    const size_t value_size = effect.result() ? effect.entry->value().size() : 0;
    const Header header{effect.revision,
                        effect.result() ? effect.entry->expires_at() : kNever,
                        static_cast<uint32_t>(value_size),
                        static_cast<uint32_t>(keyspaces_.size() - 1),
                        static_cast<uint16_t>(key.size()),
                        static_cast<Event::Type>(effect.kind)};
    std::memcpy(out, &header, sizeof header);
    // An entry has its value right after its key.
    out = std::copy_n(key.data(), key.size() + value_size, out + sizeof header);
  }
  size_ = out - bytes_.get();
}

void ChangeFeed::Publish(const Batch& batch, std::optional<ChangeSet::Closing> closing) {
  if (batch.empty()) return;
  Resume(batch.base());
  size_t watched = limit_.load();
  if (watched == 0 && std::chrono::steady_clock::now() < expecting_until_) watched = kDefaultBytes;
  const size_t limit = watched == 0 ? kUnwatchedBytes : watched;
  // Deleted keys stay in their old tree. Watchers must get to see them, however many they are.
  constexpr size_t kBytesPerKey = 32;
  const size_t deleted = closing && closing->deleted ? closing->deleted->size() * kBytesPerKey : 0;
  auto changes = std::make_unique<ChangeSet>(batch, std::move(closing));
  changes->weight = changes->size() + (watched == 0 ? deleted : std::min(deleted, limit / 4));
  weight_ += changes->weight;
  newest_.store(batch.revision());
  pool_.Append(std::move(changes));
  while (weight_ > limit && (watched == 0 || pool_.Oldest()->revision < batch.revision()))
    DropOldest();
}

void ChangeFeed::Resume(Revision revision) {
  if (revision == newest_.load()) return;
  while (pool_.Oldest() != nullptr) DropOldest();
  oldest_.store(revision);
  newest_.store(revision);
}

void ChangeFeed::DropOldest() {
  weight_ -= pool_.Oldest()->weight;
  oldest_.store(pool_.Oldest()->revision);
  pool_.DropOldest();
}

}  // namespace coppice
