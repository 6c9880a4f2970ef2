#include "server/redis/key_batch.h"

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::redis {

absl::Status KeyBatch::Decide(Draft& draft) {
  constexpr size_t kEnoughBytes = 4 << 20;
  // A refused call may have copied megabytes that count nowhere.
  constexpr size_t kEnoughRefusals = 4;
  size_t refusals = 0;
  result = {Replies(result.replies.resp3)};
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(keyspace));
  draft.ExpectWrites(calls.size());
  Replies reply = Replies::ThatCopyLittle(result.replies.resp3);
  for (const Call& call : calls) {
    if (result.replies.size() + draft.bytes_written() > kEnoughBytes) break;
    if (result.replies.held_bytes() >= reply_bytes || refusals == kEnoughRefusals) break;
    Keys keys(draft, *target);
    call.command->on_keys(keys, call.words, reply);
    if (!keys.refusal.ok()) {
      ++refusals;
      draft.Abandon();
      reply = Replies::ThatCopyLittle(reply.resp3);
      reply.Error(keys.refusal);
    }
    draft.Commit();
    result.replies.Append(reply);
    ++result.calls;
  }
  return absl::OkStatus();
}

bool WatchedKey::HasChanged(const Draft& draft) const {
  const Keyspace* target = draft.FindKeyspace(keyspace);
  const Entry* entry = target != nullptr ? draft.Find(*target, HashKey(key)) : nullptr;
  return (entry != nullptr ? entry->revision() : 0) != revision || (puts && *puts != puts_before);
}

absl::Status WatchKeys::Decide(Draft& draft) {
  for (WatchedKey& watched : keys) {
    COPPICE_ASSIGN_OR_RETURN(const Keyspace* target, draft.Readable(watched.keyspace));
    const HashedKey key = HashKey(watched.key);
    const Entry* entry = draft.Find(*target, key);
    watched.revision = entry != nullptr ? entry->revision() : 0;
    watched.puts = entry != nullptr ? nullptr : draft.store().put_counters().Track(*target, key);
    if (watched.puts) watched.puts_before = *watched.puts;
  }
  return absl::OkStatus();
}

absl::Status Exec::Decide(Draft& draft) {
  replies = Replies::ThatCopyLittle(replies.resp3);
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(keyspace));
  if (std::ranges::any_of(watched, [&](const WatchedKey& key) { return key.HasChanged(draft); })) {
    replies.NullArray();
    return absl::OkStatus();
  }
  Keys keys(draft, *target);
  replies.Array(calls.size());
  for (const Call& call : calls) {
    call.command->on_keys(keys, call.words, replies);
    COPPICE_RETURN_IF_ERROR(keys.refusal);
    if (replies.size() > kMaxBytesWrittenAtOnce)
      return absl::ResourceExhaustedError("the transaction reads more than 64 MiB");
  }
  draft.Commit();
  return absl::OkStatus();
}

}  // namespace coppice::redis
