#include "storage/commit/change_feed.h"

#include <algorithm>
#include <memory>
#include <utility>

namespace coppice {

void ChangeFeed::Publish(const Batch& batch, std::optional<KeyspaceChange> keyspace_change) {
  if (batch.empty()) return;
  Resume(batch.base());

  const size_t deleted_bytes = ChargeForDeletedKeys(keyspace_change);
  auto changes = std::make_unique<ChangeSet>(batch, std::move(keyspace_change));
  changes->deleted_key_bytes = deleted_bytes;
  bytes_ += changes->footprint() + deleted_bytes;
  if (deleted_bytes > 0) deleted_key_bytes_ += deleted_bytes;

  newest_.store(batch.revision());
  pool_.Append(std::move(changes));
  TrimToLimit();
}

void ChangeFeed::Resume(Revision revision) {
  if (revision == newest_.load()) return;
  while (pool_.Oldest() != nullptr) DropOldest();
  oldest_.store(revision);
  newest_.store(revision);
}

void ChangeFeed::KeepUpTo(size_t bytes) {
  limit_bytes_ = bytes;
  TrimToLimit();
}

size_t ChangeFeed::ChargeForDeletedKeys(const std::optional<KeyspaceChange>& change) const {
  const bool deletes_keys = change && change->deleted_keys;
  const size_t bytes = deletes_keys ? change->deleted_keys->footprint() : 0;
  // Without this cap, the next write would push a large delete out before the watchers had read
  // it. What is not charged here counts as data instead.
  return watched_.load() ? std::min(bytes, limit_bytes_ / 2) : bytes;
}

void ChangeFeed::TrimToLimit() {
  while (bytes_ > limit_bytes_) {
    const bool must_keep_last = watched_.load() && pool_.Oldest()->revision == newest();
    if (must_keep_last) return;
    DropOldest();
  }
}

void ChangeFeed::DropOldest() {
  const ChangeSet& oldest = *pool_.Oldest();
  bytes_ -= oldest.footprint() + oldest.deleted_key_bytes;
  if (oldest.deleted_key_bytes > 0) deleted_key_bytes_ -= oldest.deleted_key_bytes;
  oldest_.store(oldest.revision);
  pool_.DropOldest();
}

}  // namespace coppice
