// Operations that run key commands in the combiner.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "server/redis/command.h"
#include "storage/commit/draft.h"

namespace coppice::redis {

struct Call {
  const Command* command;
  Words words;
};

// Each call has a revision of its own. It stops early if they move many bytes, or once their
// replies take `reply_bytes`.
struct KeyBatch {
  struct Result {
    Replies replies;
    size_t calls = 0;
  };

  absl::Status Decide(Draft& draft);
  Result Finish() { return std::move(result); }

  std::string_view keyspace;
  std::span<const Call> calls;
  size_t reply_bytes;
  Result result;
};

// A key as WATCH found it.
struct WatchedKey {
  bool HasChanged(const Draft& draft) const;

  std::string keyspace;
  std::string key;
  Revision revision = 0;                 // 0: it was absent.
  std::shared_ptr<const uint64_t> puts;  // Only if so.
  uint64_t puts_before = 0;
};

struct WatchKeys {
  absl::Status Decide(Draft& draft);
  std::vector<WatchedKey> Finish() { return std::move(keys); }

  std::vector<WatchedKey> keys;
};

// All calls at one revision, if no watched key has changed. A refusal fails them all.
struct Exec {
  absl::Status Decide(Draft& draft);
  Replies Finish() { return std::move(replies); }

  std::string_view keyspace;
  std::span<const Call> calls;
  std::span<const WatchedKey> watched;
  Replies replies;
};

}  // namespace coppice::redis
