#include "server/redis/session.h"

#include <absl/container/fixed_array.h>
#include <fmt/core.h>

#include "storage/base/limits.h"

namespace coppice::redis {
namespace {

constexpr size_t kMaxQueuedBytes = 16 << 20;

bool IsGet(const Call& call) { return call.command->name == "get"; }

std::string_view Printable(std::string_view word, size_t most) {
  return word.substr(0, std::min(most, word.find('\0')));
}

std::string UnknownCommand(const Words& words) {
  std::string arguments;
  for (const std::string_view word : std::span(words).subspan(1)) {
    if (arguments.size() < 128)
      arguments += fmt::format("'{}' ", Printable(word, 128 - arguments.size()));
  }
  return fmt::format("ERR unknown command '{}', with args beginning with: {}",
                     Printable(words[0], 128), arguments);
}

}  // namespace

bool Session::Admit(const Call& call, bool reply_if_not) {
  using enum Command::Needs;
  Replies ignored;
  Replies& out = reply_if_not ? replies : ignored;
  if (call.command == nullptr) {
    out.Error(UnknownCommand(call.words));
    return false;
  }
  if (!call.command->Takes(call.words.size())) {
    ReplyWrongArity(call.command->name, out);
    return false;
  }
  const Command::Needs needs = call.command->needs;
  if (needs == kNothing) return true;
  const server::Grant* grant = bearer.Refresh().get();
  if (grant == nullptr) {
    out.Error("NOAUTH Authentication required.");
    return false;
  }
  if (needs == kToken) return true;
  const absl::Status allowed = grant->CheckKeyspace(
      needs == kWriting ? server::Role::kWrite : server::Role::kRead, keyspace);
  if (!allowed.ok()) out.Error(allowed);
  return allowed.ok();
}

void Session::RunSome(std::span<const Call>& calls, size_t reply_bytes) {
  const Call& first = calls.front();
  const bool admitted = Admit(first, true);
  const auto is_one_of = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, first.command->name) > 0;
  };
  if (!admitted || multi || first.command->on_session != nullptr) {
    calls = calls.subspan(1);
    if (!admitted && multi) multi->spoiled = true;
    if (!admitted) return;
    if (multi && !is_one_of({"exec", "discard", "multi", "watch", "quit"})) {
      Enqueue(first);
    } else {
      first.command->on_session(*this, first.words);
    }
    return;
  }

  size_t count = 1;
  while (count < calls.size() && Admit(calls[count], false) &&
         calls[count].command->on_session == nullptr)
    ++count;
  const std::span<const Call> batch = calls.first(count);
  if (const size_t answered = std::ranges::all_of(batch, IsGet) ? TryGets(batch, reply_bytes) : 0) {
    calls = calls.subspan(answered);
    return;
  }
  AwaitAny(KeyBatch{keyspace, batch, reply_bytes, {Replies(replies.resp3)}},
           [this, &calls, count](absl::StatusOr<KeyBatch::Result> result) {
             if (result.ok()) AppendIfRoom(result->replies, result->calls);
             for (size_t i = 0; !result.ok() && i < count; ++i) replies.Error(result.status());
             calls = calls.subspan(result.ok() ? result->calls : count);
           });
}

void Session::AwaitNextTurn(Task then) {
  waiting_ = true;
  Suspend(/*slow=*/true)([this, then = std::move(then)]() mutable {
    waiting_ = false;
    then();
  });
}

void Session::AppendIfRoom(Replies& later, size_t calls) {
  if (later.held_bytes() <= server::BufferMemory::kAllowanceBytes ||
      HasRoomFor(later.held_bytes(), server::Claim::kMessage)) {
    replies.Append(later);
    return;
  }
  for (size_t i = 0; i < calls; ++i) replies.Error(server::NoRoomForAnswer());
}

absl::Status Session::CheckFitsInTransaction(const Call& call, size_t bytes) const {
  if (multi->size + bytes > kMaxQueuedBytes || multi->calls.size() == kMaxOperations)
    return absl::InvalidArgumentError("a transaction has at most 10,000 commands and 16 MiB");
  if (call.command->on_keys == nullptr) {
    return absl::InvalidArgumentError(
        fmt::format("Coppice does not allow '{}' inside a transaction", call.command->name));
  }
  return HasRoomFor(bytes, server::Claim::kMessage) ? absl::OkStatus() : server::NoRoomForRequest();
}

void Session::Enqueue(const Call& call) {
  size_t bytes = 0;
  for (const std::string_view word : call.words) bytes += word.size() + sizeof(std::string);
  if (const absl::Status fits = CheckFitsInTransaction(call, bytes); !fits.ok()) {
    multi->spoiled = true;
    replies.Error(fits);
    return;
  }
  multi->size += bytes;
  Call& queued = multi->calls.emplace_back();
  queued.command = call.command;
  for (const std::string_view word : call.words)
    queued.words.push_back(multi->bytes.emplace_back(word));
  replies.Simple("QUEUED");
}

size_t Session::TryGets(std::span<const Call> gets, size_t reply_bytes) {
  absl::FixedArray<HashedKey, 64> keys(gets.size());
  absl::FixedArray<const Entry*, 64> found(gets.size());
  for (size_t i = 0; i < gets.size(); ++i) keys[i] = HashKey(gets[i].words[1]);
  const epoch::Guard guard;
  if (!shared.engine.database().TryRead(keyspace, keys, found, guard)) return 0;
  const size_t held_before = replies.held_bytes();
  size_t answered = 0;
  while (answered < found.size() && replies.held_bytes() - held_before < reply_bytes)
    replies.ValueOrNull(found[answered++]);
  return answered;
}

}  // namespace coppice::redis
