#include "storage/commit/change_feed.h"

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

size_t ChangeSet::size() const {
  // With its place in the pool, and a keyspace's name.
  constexpr size_t kOverheadBytes = sizeof(ChangeSet) + 64;
  return kOverheadBytes + heap::Footprint(size_);
}

void ChangeFeed::Publish(const Batch& batch, std::optional<ChangeSet::Closing> closing) {
  if (batch.empty()) return;
  Resume(batch.base());
  size_t deleted = closing && closing->deleted ? closing->deleted->footprint() : 0;
  // Or the next write would push it out. What is not counted here counts as data.
  if (watched_.load()) deleted = std::min(deleted, limit_ / 2);
  auto changes = std::make_unique<ChangeSet>(batch, std::move(closing));
  changes->deleted_key_bytes = deleted;
  bytes_ += changes->size() + deleted;
  if (deleted > 0) deleted_key_bytes_ += deleted;
  newest_.store(batch.revision());
  pool_.Append(std::move(changes));
  Trim();
}

void ChangeFeed::KeepUpTo(size_t bytes) {
  limit_ = bytes;
  Trim();
}

void ChangeFeed::Trim() {
  while (bytes_ > limit_) {
    if (watched_.load() && pool_.Oldest()->revision == newest()) return;
    DropOldest();
  }
}

void ChangeFeed::Resume(Revision revision) {
  if (revision == newest_.load()) return;
  while (pool_.Oldest() != nullptr) DropOldest();
  oldest_.store(revision);
  newest_.store(revision);
}

void ChangeFeed::DropOldest() {
  const ChangeSet& oldest = *pool_.Oldest();
  bytes_ -= oldest.size() + oldest.deleted_key_bytes;
  if (oldest.deleted_key_bytes > 0) deleted_key_bytes_ -= oldest.deleted_key_bytes;
  oldest_.store(oldest.revision);
  pool_.DropOldest();
}

}  // namespace coppice
