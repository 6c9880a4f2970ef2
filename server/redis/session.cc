#include "server/redis/session.h"

#include <absl/container/fixed_array.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "server/redis/arguments.h"
#include "server/redis/key_batch.h"
#include "storage/base/limits.h"

namespace coppice::redis {
namespace {

constexpr size_t kMaxQueuedBytes = 16 << 20;

// So many gets are answered without an allocation.
constexpr size_t kGetsOnStack = 64;

bool AreAllGets(std::span<const Call> calls) {
  const Command* first = calls.front().command;
  const auto is_like_first = [first](const Call& call) { return call.command == first; };
  return first->name == "get" && std::ranges::all_of(calls, is_like_first);
}

// After MULTI, all other commands are queued.
bool RunsDuringMulti(const Command& command) {
  constexpr std::array<std::string_view, 5> kNames = {"exec", "discard", "multi", "watch", "quit"};
  return std::ranges::find(kNames, command.name) != kNames.end();
}

// Redis prints words as C strings, so they end at a zero.
std::string_view Printable(std::string_view word, size_t max_bytes) {
  return word.substr(0, std::min(max_bytes, word.find('\0')));
}

std::string UnknownCommandError(const Words& words) {
  std::string arguments;
  for (const std::string_view word : WordsFrom(words, 1)) {
    if (arguments.size() >= kMaxQuotedBytes) break;
    arguments += fmt::format("'{}' ", Printable(word, kMaxQuotedBytes - arguments.size()));
  }
  return fmt::format("ERR unknown command '{}', with args beginning with: {}",
                     Printable(words[0], kMaxQuotedBytes), arguments);
}

}  // namespace

void Session::RunSome(std::span<const Call>& calls, size_t reply_bytes) {
  const Call& first = calls.front();
  if (!MayRun(first, replies)) {
    calls = calls.subspan(1);
    if (multi) multi->has_refused_one = true;
  } else if (multi && !RunsDuringMulti(*first.command)) {
    calls = calls.subspan(1);
    Enqueue(first);
  } else if (first.command->on_session != nullptr) {
    calls = calls.subspan(1);
    first.command->on_session(*this, first.words);
  } else {
    RunKeyCommands(calls, reply_bytes);
  }
}

bool Session::MayRun(const Call& call, Replies& errors) {
  using enum Command::Needs;
  if (call.command == nullptr) {
    errors.Error(UnknownCommandError(call.words));
    return false;
  }
  if (!call.command->Takes(call.words.size())) {
    ReplyWrongArity(call.command->name, errors);
    return false;
  }

  const Command::Needs needs = call.command->needs;
  if (needs == kNothing) return true;
  const server::Grant* grant = bearer.Refresh().get();
  if (grant == nullptr) {
    errors.Error("NOAUTH Authentication required.");
    return false;
  }
  if (needs == kToken) return true;

  const server::Role role = needs == kWriting ? server::Role::kWrite : server::Role::kRead;
  const absl::Status allowed = grant->CheckKeyspace(role, keyspace);
  if (!allowed.ok()) errors.Error(allowed);
  return allowed.ok();
}

// The first call is a key command that may run. Those like it that follow go with it, as one batch.
void Session::RunKeyCommands(std::span<const Call>& calls, size_t reply_bytes) {
  const size_t count = CountLeadingKeyCommands(calls);
  const std::span<const Call> batch = calls.first(count);
  if (AreAllGets(batch)) {
    const size_t answered = TryGets(batch, reply_bytes);
    calls = calls.subspan(answered);
    if (answered > 0) return;
  }

  KeyBatch operation{.keyspace = keyspace,
                     .calls = batch,
                     .reply_bytes = reply_bytes,
                     .protocol = replies.protocol(),
                     .prepared = PrepareIfPlainSets(shared.engine.database(), batch)};
  AwaitResultOrError(std::move(operation), Resumption::kAtOnce,
                     [this, &calls, count](absl::StatusOr<KeyBatch::Result> result) {
                       if (result.ok()) {
                         AppendIfRoom(result->replies, result->calls);
                         calls = calls.subspan(result->calls);
                       } else {
                         for (size_t i = 0; i < count; ++i) replies.Error(result.status());
                         calls = calls.subspan(count);
                       }
                     });
}

// The first call is a key command that may run. The count stops at a call that may not, which gets
// its error when it comes first.
size_t Session::CountLeadingKeyCommands(std::span<const Call> calls) {
  Replies ignored;
  size_t count = 1;
  for (; count < calls.size(); ++count) {
    // The same command needs the same rights, so they are not checked again.
    const Call& call = calls[count];
    const bool is_like_previous =
        call.command == calls[count - 1].command && call.command->Takes(call.words.size());
    if (is_like_previous) continue;
    if (!MayRun(call, ignored) || call.command->on_session != nullptr) break;
  }
  return count;
}

// Returns how many it has answered, which is none if they have to go through the combiner.
size_t Session::TryGets(std::span<const Call> gets, size_t reply_bytes) {
  absl::FixedArray<HashedKey, kGetsOnStack> keys(gets.size());
  absl::FixedArray<const Entry*, kGetsOnStack> found(gets.size());
  for (size_t i = 0; i < gets.size(); ++i) keys[i] = HashKey(gets[i].words[1]);
  const epoch::Guard guard;
  if (!shared.engine.database().TryRead(keyspace, keys, found, guard)) return 0;
  return replies.ValuesOrNulls(found, reply_bytes);
}

absl::Status Session::CheckFitsInTransaction(const Call& call, size_t bytes) const {
  if (multi->bytes + bytes > kMaxQueuedBytes || multi->calls.size() == kMaxOperations) {
    return absl::InvalidArgumentError("a transaction has at most 10,000 commands and 16 MiB");
  }
  if (call.command->on_keys == nullptr) {
    return absl::InvalidArgumentError(
        fmt::format("Coppice does not allow '{}' inside a transaction", call.command->name));
  }
  if (!HasRoomFor(bytes, server::Claim::kMessage)) return server::NoRoomForRequest();
  return absl::OkStatus();
}

void Session::Enqueue(const Call& call) {
  size_t bytes = 0;
  for (const std::string_view word : call.words) bytes += word.size() + sizeof(std::string);
  if (const absl::Status fits = CheckFitsInTransaction(call, bytes); !fits.ok()) {
    multi->has_refused_one = true;
    replies.Error(fits);
    return;
  }

  multi->bytes += bytes;
  Call& queued = multi->calls.emplace_back();
  queued.command = call.command;
  for (const std::string_view word : call.words) {
    const std::string& copy = multi->words.emplace_back(word);
    queued.words.push_back(copy);
  }
  replies.Simple("QUEUED");
}

void Session::AwaitNextTurn(Task then) {
  waiting_ = true;
  auto resume = Suspend(Resumption::kInNextTurn);
  std::move(resume)([this, then = std::move(then)]() mutable {
    waiting_ = false;
    then();
  });
}

void Session::AppendIfRoom(Replies& later, size_t calls) {
  const bool is_small = later.held_bytes() <= server::BufferMemory::kAllowanceBytes;
  if (is_small || HasRoomFor(later.held_bytes(), server::Claim::kMessage)) {
    replies.Append(later);
    return;
  }
  for (size_t i = 0; i < calls; ++i) replies.Error(server::NoRoomForAnswer());
}

bool Session::TrySetName(std::string_view name) {
  const auto is_visible = [](char c) { return c >= '!' && c <= '~'; };
  if (name.size() > kMaxNameBytes || !std::ranges::all_of(name, is_visible)) {
    replies.Error("ERR Client names cannot contain spaces, newlines or special characters.");
    return false;
  }
  name_ = name;
  return true;
}

}  // namespace coppice::redis
