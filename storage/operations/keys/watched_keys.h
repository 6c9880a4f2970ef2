// Optimistic locking, as with Redis's WATCH: note how some keys stand, and later commit only if
// none of them was written in between.
#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "storage/commit/draft.h"

namespace coppice {

struct WatchedKey {
  std::string keyspace;
  std::string key;

  // How WatchKeys found it. An absent key has revision 0. It could come and go without a trace, so
  // the puts to it are counted.
  Revision revision = 0;
  std::shared_ptr<const uint64_t> puts;
  uint64_t puts_before = 0;
};

// Notes how each of the keys stands, and returns them.
struct WatchKeys {
  absl::Status Decide(Draft& draft);
  std::vector<WatchedKey> Finish() { return std::move(keys); }

  std::vector<WatchedKey> keys;
};

bool AnyHasChanged(std::span<const WatchedKey> keys, const Draft& draft);

}  // namespace coppice
