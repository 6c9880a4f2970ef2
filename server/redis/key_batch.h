// The two operations that carry key commands to the combiner, and their replies back. What they
// point to must stay as it is until they complete.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <span>
#include <string_view>
#include <utility>

#include "server/redis/command.h"
#include "storage/commit/draft.h"
#include "storage/database.h"
#include "storage/operations/keys/watched_keys.h"

namespace coppice::redis {

// Runs calls in order, each at a revision of its own. It stops early if they move many bytes, or
// once their replies take `reply_bytes`.
struct KeyBatch {
  struct Result {
    Replies replies;
    size_t calls = 0;  // How many have run.
  };

  absl::Status Decide(Draft& draft);
  Result Finish();

  std::string_view keyspace;
  std::span<const Call> calls;
  size_t reply_bytes;
  Protocol protocol;
  PreparedPuts prepared;  // Empty, or from PrepareIfPlainSets.

  Result result;
  bool has_committed_prepared = false;
};

// Returns the prepared puts of `calls` if all of them are a SET without options, or else none.
PreparedPuts PrepareIfPlainSets(Database& database, std::span<const Call> calls);

// Runs all calls at one revision, if no watched key has changed. A refusal fails them all.
struct Exec {
  absl::Status Decide(Draft& draft);
  Replies Finish() { return std::move(replies); }

  std::string_view keyspace;
  std::span<const Call> calls;
  std::span<const WatchedKey> watched;
  Protocol protocol;

  Replies replies{};
};

}  // namespace coppice::redis
