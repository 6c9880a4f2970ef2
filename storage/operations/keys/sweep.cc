#include "storage/operations/keys/sweep.h"

#include <algorithm>
#include <vector>

namespace coppice {
namespace {

constexpr size_t kKeysPerSweep = 2048;

// Returns how many keys it looked at.
size_t RemoveDue(Keyspace& keyspace, size_t max_keys, Draft& draft) {
  const DeadlineIndex deadlines = keyspace.Deadlines();
  std::vector<HashedKey> keys;
  deadlines.ForEachSoonest(std::min(max_keys, deadlines.CountDue(draft.now())),
                           [&](std::string_view key) { keys.push_back(HashKey(key)); });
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
  size_t allowance = kKeysPerSweep;
  std::vector<const Keyspace*> snapshots;
  draft.store().ForEach([&](Keyspace& keyspace) {
    if (keyspace.earliest_deadline() > draft.now()) return;
    if (keyspace.info().is_snapshot()) {
      snapshots.push_back(&keyspace);
    } else if (allowance > 0) {
      allowance -= RemoveDue(keyspace, allowance, draft);
    }
  });
  draft.Commit();
  if (!snapshots.empty()) draft.Commit({KeyspaceEffect::Kind::kDrop, snapshots.front()->info()});
  more = allowance == 0 || snapshots.size() > 1;
  return absl::OkStatus();
}

}  // namespace coppice
