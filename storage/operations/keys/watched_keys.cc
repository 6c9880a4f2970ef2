#include "storage/operations/keys/watched_keys.h"

#include <algorithm>

#include "storage/base/status_macros.h"

namespace coppice {
namespace {

bool HasChanged(const WatchedKey& watched, const Draft& draft) {
  const Keyspace* target = draft.FindKeyspace(watched.keyspace);
  const Entry* entry = target != nullptr ? draft.Find(*target, HashKey(watched.key)) : nullptr;
  const Revision revision = entry != nullptr ? entry->revision() : 0;
  if (revision != watched.revision) return true;
  return watched.puts != nullptr && *watched.puts != watched.puts_before;
}

}  // namespace

absl::Status WatchKeys::Decide(Draft& draft) {
  for (WatchedKey& watched : keys) {
    COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Readable(watched.keyspace));
    const HashedKey key = HashKey(watched.key);
    if (const Entry* entry = draft.Find(*target, key)) {
      watched.revision = entry->revision();
      watched.puts = nullptr;
    } else {
      watched.revision = 0;
      watched.puts = draft.store().put_counters().Track(*target, key);
      watched.puts_before = *watched.puts;
    }
  }
  return absl::OkStatus();
}

bool AnyHasChanged(std::span<const WatchedKey> keys, const Draft& draft) {
  return std::ranges::any_of(keys, [&](const WatchedKey& key) { return HasChanged(key, draft); });
}

}  // namespace coppice
