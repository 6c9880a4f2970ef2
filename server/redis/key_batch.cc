#include "server/redis/key_batch.h"

#include <absl/container/fixed_array.h>

#include <algorithm>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::redis {
namespace {

// Past either, a batch ends, so that other clients' commands get their turn.
constexpr size_t kEnoughMovedBytes = 4 << 20;
constexpr size_t kEnoughRefusals = 4;  // Each may have copied megabytes that count nowhere.

}  // namespace

absl::Status KeyBatch::Decide(Draft& draft) {
  result = {.replies = Replies(protocol)};
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(keyspace));
  has_committed_prepared = draft.TryCommit(*target, prepared);
  if (has_committed_prepared) return absl::OkStatus();
  draft.ExpectWrites(calls.size());

  size_t refusals = 0;
  Replies reply = Replies::ThatCopyLittle(protocol);
  for (const Call& call : calls) {
    if (result.replies.size() + draft.bytes_written() > kEnoughMovedBytes) break;
    if (result.replies.held_bytes() >= reply_bytes || refusals == kEnoughRefusals) break;

    KeyEditor keys(draft, *target);
    call.command->on_keys(keys, call.words, reply);
    if (!keys.refusal().ok()) {
      ++refusals;
      draft.Abandon();
      reply = Replies::ThatCopyLittle(protocol);
      reply.Error(keys.refusal());
    }
    draft.Commit();
    result.replies.Append(reply);
    ++result.calls;
  }
  return absl::OkStatus();
}

KeyBatch::Result KeyBatch::Finish() {
  if (has_committed_prepared) {
    for (result.calls = 0; result.calls < calls.size(); ++result.calls) result.replies.Ok();
  }
  return std::move(result);
}

PreparedPuts PrepareIfPlainSets(Database& database, std::span<const Call> calls) {
  constexpr size_t kWordsOfPlainSet = 3;
  constexpr size_t kSetsOnStack = 64;
  static const Command* const set = FindCommand("set");
  const auto is_plain_set = [](const Call& call) {
    return call.command == set && call.words.size() == kWordsOfPlainSet;
  };
  if (!std::ranges::all_of(calls, is_plain_set)) return {};

  absl::FixedArray<HashedKey, kSetsOnStack> keys(calls.size());
  absl::FixedArray<std::string_view, kSetsOnStack> values(calls.size());
  size_t bytes = 0;
  for (size_t i = 0; i < calls.size(); ++i) {
    keys[i] = HashKey(calls[i].words[1]);
    values[i] = calls[i].words[2];
    bytes += values[i].size();
  }
  if (bytes > kEnoughMovedBytes) return {};
  return database.PreparePuts(keys, values);
}

absl::Status Exec::Decide(Draft& draft) {
  replies = Replies::ThatCopyLittle(protocol);
  COPPICE_ASSIGN_OR_RETURN(Keyspace * target, draft.Readable(keyspace));
  if (AnyHasChanged(watched, draft)) {
    replies.NullArray();
    return absl::OkStatus();
  }

  KeyEditor keys(draft, *target);
  replies.Array(calls.size());
  for (const Call& call : calls) {
    call.command->on_keys(keys, call.words, replies);
    COPPICE_RETURN_IF_ERROR(keys.refusal());
    if (replies.size() > kMaxBytesWrittenAtOnce) {
      return absl::ResourceExhaustedError("the transaction reads more than 64 MiB");
    }
  }
  draft.Commit();
  return absl::OkStatus();
}

}  // namespace coppice::redis
