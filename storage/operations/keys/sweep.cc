#include "storage/operations/keys/sweep.h"

#include <algorithm>
#include <vector>

namespace coppice {
namespace {

constexpr size_t kKeysPerSweep = 2048;

// Looks at up to `max_keys` keys whose deadline has passed, and removes those that have expired.
// Returns how many it looked at.
size_t RemoveExpiredKeys(Keyspace& keyspace, size_t max_keys, Draft& draft) {
  const DeadlineIndex deadlines = keyspace.Deadlines();
  const size_t count = std::min(max_keys, deadlines.CountDue(draft.now()));
  std::vector<HashedKey> keys;
  KeyCopies copies;
  deadlines.VisitSoonest(count,
                         [&](std::string_view key) { keys.push_back(HashKey(copies.Keep(key))); });

  draft.ExpectReads(keyspace, keys);
  for (const HashedKey key : keys) {
    // The index lags: a write that is not applied yet may have replaced the entry.
    const Entry* entry = draft.FindEvenExpired(keyspace, key);
    if (entry != nullptr && !entry->IsLiveAt(draft.now())) {
      draft.Remove(keyspace, key, *entry, KeyEffect::Kind::kExpire);
    }
  }
  return keys.size();
}

}  // namespace

absl::Status Sweep::Decide(Draft& draft) {
  size_t keys_left = kKeysPerSweep;
  std::vector<const Keyspace*> expired_snapshots;
  draft.store().ForEach([&](Keyspace& keyspace) {
    if (keyspace.earliest_deadline() > draft.now()) return;
    if (keyspace.info().is_snapshot()) {
      expired_snapshots.push_back(&keyspace);
    } else if (keys_left > 0) {
      keys_left -= RemoveExpiredKeys(keyspace, keys_left, draft);
    }
  });
  draft.Commit();

  // A drop closes the batch, so any other snapshots are left for the next sweep.
  if (!expired_snapshots.empty()) {
    draft.Commit(KeyspaceEffect{.kind = KeyspaceEffect::Kind::kDrop,
                                .info = expired_snapshots.front()->info()});
  }
  has_work_left = keys_left == 0 || expired_snapshots.size() > 1;
  return absl::OkStatus();
}

}  // namespace coppice
