// The commands that begin and end a transaction. Session queues the ones in between.
#include <algorithm>
#include <array>
#include <iterator>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "server/redis/command.h"
#include "server/redis/key_batch.h"
#include "server/redis/session.h"
#include "storage/base/limits.h"
#include "storage/operations/keys/watched_keys.h"

namespace coppice::redis {
namespace {

std::vector<WatchedKey> TakeWatchedKeys(Session& session) {
  session.watched_bytes = 0;
  return std::exchange(session.watched, {});
}

// MULTI
void Multi(Session& session, const Words&) {
  if (session.multi) {
    session.replies.Error("ERR MULTI calls can not be nested");
    return;
  }
  session.multi = QueuedCalls();
  session.replies.Ok();
}

// UNWATCH
void Unwatch(Session& session, const Words&) {
  session.watched.clear();
  session.watched_bytes = 0;
  session.replies.Ok();
}

// By the time that it runs, EXEC has tested the watched keys and forgotten them.
void UnwatchInTransaction(KeyEditor&, const Words&, Replies& replies) { replies.Ok(); }

// DISCARD
void Discard(Session& session, const Words& words) {
  if (!session.multi) {
    session.replies.Error("ERR DISCARD without MULTI");
    return;
  }
  session.multi.reset();
  Unwatch(session, words);
}

// What an Exec points to, until it completes.
struct TransactionInput {
  QueuedCalls queued;
  std::vector<WatchedKey> watched;
};

// EXEC
void RunTransaction(Session& session, const Words&) {
  if (!session.multi) {
    session.replies.Error("ERR EXEC without MULTI");
    return;
  }
  auto input = std::make_unique<TransactionInput>();
  input->queued = *std::move(session.multi);
  input->watched = TakeWatchedKeys(session);
  session.multi.reset();

  if (input->queued.has_refused_one) {
    session.replies.Error("EXECABORT Transaction discarded because of previous errors.");
    return;
  }
  // The token may have lost rights since the calls were queued.
  for (const Call& call : input->queued.calls) {
    if (!session.MayRun(call, session.replies)) return;
  }

  Exec exec{.keyspace = session.keyspace,
            .calls = input->queued.calls,
            .watched = input->watched,
            .protocol = session.replies.protocol()};
  session.Await(std::move(exec), [&session, input = std::move(input)](Replies replies) {
    session.AppendIfRoom(replies, /*calls=*/1);
  });
}

// WATCH key...
void Watch(Session& session, const Words& words) {
  const std::span<const std::string_view> keys = WordsFrom(words, 1);
  if (session.multi) {
    session.replies.Error("ERR WATCH inside MULTI is not allowed");
    return;
  }
  if (session.watched.size() + keys.size() > kMaxOperations) {
    session.replies.Error("ERR at most 10,000 keys can be watched");
    return;
  }

  WatchKeys watch;
  size_t bytes = 0;
  for (const std::string_view key : keys) {
    if (!IsValidKey(key)) continue;  // Nobody can write it.
    watch.keys.push_back({.keyspace = session.keyspace, .key = std::string(key)});
    bytes += sizeof(WatchedKey) + session.keyspace.size() + key.size();
  }
  if (!session.HasRoomFor(bytes, server::Claim::kNeeded)) {
    session.replies.Error(server::NoRoomForRequest());
    return;
  }

  session.watched_bytes += bytes;
  session.Await(std::move(watch), [&session](std::vector<WatchedKey> watched) {
    std::ranges::move(watched, std::back_inserter(session.watched));
    session.replies.Ok();
  });
}

}  // namespace

std::span<const Command> TransactionCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      SessionCommand("multi", Exactly(1), kToken, Multi),
      SessionCommand("exec", Exactly(1), kToken, RunTransaction),
      SessionCommand("discard", Exactly(1), kToken, Discard),
      SessionCommand("watch", AtLeast(2), kReading, Watch),
      Command{.name = "unwatch",
              .arity = Exactly(1),
              .needs = kToken,
              .on_keys = UnwatchInTransaction,
              .on_session = Unwatch},
  };
  return kCommands;
}

}  // namespace coppice::redis
