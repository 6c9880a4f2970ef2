#include "server/resp/session.h"

#include <absl/container/fixed_array.h>
#include <fmt/core.h>

#include "storage/limits.h"

namespace coppice::resp {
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
  if (call.command == nullptr) return out.Error(UnknownCommand(call.words)), false;
  if (!call.command->Takes(call.words.size()))
    return ReplyWrongArity(call.command->name, out), false;
  const Command::Needs needs = call.command->needs;
  if (needs == kNothing) return true;
  const server::Grant* grant = bearer.grant().get();
  if (grant == nullptr) return out.Error("NOAUTH Authentication required."), false;
  if (needs == kToken) return true;
  const absl::Status allowed = grant->CheckKeyspace(
      needs == kWriting ? server::Role::kWrite : server::Role::kRead, keyspace);
  if (!allowed.ok()) out.Error(allowed);
  return allowed.ok();
}

void Session::RunSome(std::span<const Call>& calls) {
  const Call& first = calls.front();
  const bool admitted = Admit(first, true);
  const auto is_one_of = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, first.command->name) > 0;
  };
  if (!admitted || multi || first.command->on_session != nullptr) {
    calls = calls.subspan(1);
    if (!admitted && multi) multi->spoiled = true;
    if (!admitted) return;
    return multi && !is_one_of({"exec", "discard", "multi", "watch", "quit"})
               ? Enqueue(first)
               : first.command->on_session(*this, first.words);
  }

  size_t count = 1;
  while (count < calls.size() && Admit(calls[count], false) &&
         calls[count].command->on_session == nullptr)
    ++count;
  const std::span<const Call> batch = calls.first(count);
  if (std::ranges::all_of(batch, IsGet) && TryGets(batch)) {
    calls = calls.subspan(count);
    return;
  }
  AwaitAny(KeyBatch{keyspace, batch, {Replies(replies.resp3)}},
           [this, &calls, count](absl::StatusOr<KeyBatch::Result> result) {
             if (result.ok()) replies.Append(result->replies);
             for (size_t i = 0; !result.ok() && i < count; ++i) replies.Error(result.status());
             calls = calls.subspan(result.ok() ? result->calls : count);
           });
}

void Session::Enqueue(const Call& call) {
  for (const std::string_view word : call.words) multi->size += word.size() + sizeof(std::string);
  const bool fits = multi->size <= kMaxQueuedBytes && multi->calls.size() < kMaxOperations;
  if (!fits || call.command->on_keys == nullptr) {
    multi->spoiled = true;
    return replies.Error(fits ? fmt::format("ERR Coppice does not allow '{}' inside a transaction",
                                            call.command->name)
                              : "ERR a transaction has at most 10,000 commands and 16 MiB");
  }
  Call& queued = multi->calls.emplace_back();
  queued.command = call.command;
  for (const std::string_view word : call.words)
    queued.words.push_back(multi->bytes.emplace_back(word));
  replies.Simple("QUEUED");
}

bool Session::TryGets(std::span<const Call> gets) {
  absl::FixedArray<HashedKey, 64> keys(gets.size());
  absl::FixedArray<const Entry*, 64> found(gets.size());
  for (size_t i = 0; i < gets.size(); ++i) keys[i] = HashKey(gets[i].words[1]);
  const epoch::Guard guard;
  if (!shared.engine.database().TryRead(keyspace, keys, found, guard)) return false;
  for (const Entry* entry : found) replies.ValueOrNull(entry);
  return true;
}

}  // namespace coppice::resp
