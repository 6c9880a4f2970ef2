// The commands on keys, whatever their values. Above each handler stands its syntax.
#include <fmt/core.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>

#include "server/redis/arguments.h"
#include "server/redis/command.h"
#include "storage/operations/keys/key_edits.h"

namespace coppice::redis {
namespace {

// DEL key..., and UNLINK.
void Delete(KeyEditor& keys, const Words& words, Replies& replies) {
  int64_t deleted = 0;
  for (const std::string_view key : WordsFrom(words, 1)) {
    const bool was_there = keys.Delete(key);
    if (was_there) ++deleted;
  }
  replies.Integer(deleted);
}

// EXISTS key...
void Exists(KeyEditor& keys, const Words& words, Replies& replies) {
  const auto is_present = [&](std::string_view key) { return keys.Contains(key); };
  replies.Integer(std::ranges::count_if(WordsFrom(words, 1), is_present));
}

// TYPE key
void Type(KeyEditor& keys, const Words& words, Replies& replies) {
  replies.Simple(keys.Contains(words[1]) ? "string" : "none");
}

// RENAME from to, and RENAMENX, which keeps a target that exists.
template <IfTargetExists kIfTargetExists>
void Rename(KeyEditor& keys, const Words& words, Replies& replies) {
  const Renaming result = RenameKey(keys, words[1], words[2], kIfTargetExists);
  if (result == Renaming::kNoSuchKey) {
    replies.Error("ERR no such key");
  } else if (kIfTargetExists == IfTargetExists::kKeep) {
    replies.OneOrZero(result == Renaming::kMoved);
  } else {
    replies.Ok();
  }
}

// Returns nothing after it has replied with an error.
std::optional<DeadlineConditions> ParseExpireOptions(std::span<const std::string_view> options,
                                                     Replies& replies) {
  DeadlineConditions conditions;
  for (const std::string_view option : options) {
    if (Is(option, "nx")) {
      conditions.has_none = true;
    } else if (Is(option, "xx")) {
      conditions.has_one = true;
    } else if (Is(option, "gt")) {
      conditions.new_is_later = true;
    } else if (Is(option, "lt")) {
      conditions.new_is_earlier = true;
    } else {
      replies.Error(fmt::format("ERR Unsupported option {}", option.substr(0, kMaxQuotedBytes)));
      return std::nullopt;
    }
  }

  const bool compares = conditions.new_is_later || conditions.new_is_earlier;
  if (conditions.has_none && (conditions.has_one || compares)) {
    replies.Error("ERR NX and XX, GT or LT options at the same time are not compatible");
    return std::nullopt;
  }
  if (conditions.new_is_later && conditions.new_is_earlier) {
    replies.Error("ERR GT and LT options at the same time are not compatible");
    return std::nullopt;
  }
  return conditions;
}

// EXPIRE key time [NX | XX] [GT | LT]. PEXPIRE, EXPIREAT and PEXPIREAT differ in the time's format.
template <const TimeFormat& kFormat>
void Expire(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<DeadlineConditions> conditions =
      ParseExpireOptions(WordsFrom(words, 3), replies);
  if (!conditions) return;

  const TimeArgument time{.text = words[2], .format = kFormat, .may_be_zero_or_less = true};
  const absl::StatusOr<MillisecondTime> deadline = ParseDeadline(time, keys.now(), words[0]);
  if (!deadline.ok()) {
    replies.Error(deadline.status());
    return;
  }
  replies.OneOrZero(SetDeadlineIf(*conditions, keys, words[1], *deadline));
}

// TTL key, and PTTL. The time is rounded to the nearest unit.
template <const TimeFormat& kFormat>
void TimeToLive(KeyEditor& keys, const Words& words, Replies& replies) {
  constexpr int64_t kKeyIsAbsent = -2;
  constexpr int64_t kKeyNeverExpires = -1;

  const Entry* entry = keys.Find(words[1]);
  if (entry == nullptr) {
    replies.Integer(kKeyIsAbsent);
  } else if (const std::optional<std::chrono::milliseconds> left = TimeLeft(keys, *entry)) {
    replies.Integer((*left + kFormat.unit / 2) / kFormat.unit);
  } else {
    replies.Integer(kKeyNeverExpires);
  }
}

// PERSIST key
void Persist(KeyEditor& keys, const Words& words, Replies& replies) {
  replies.OneOrZero(RemoveDeadline(keys, words[1]));
}

}  // namespace

std::span<const Command> KeyCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      KeyCommand("del", AtLeast(2), kWriting, Delete),
      KeyCommand("unlink", AtLeast(2), kWriting, Delete),
      KeyCommand("exists", AtLeast(2), kReading, Exists),
      KeyCommand("type", Exactly(2), kReading, Type),
      KeyCommand("rename", Exactly(3), kWriting, Rename<IfTargetExists::kReplace>),
      KeyCommand("renamenx", Exactly(3), kWriting, Rename<IfTargetExists::kKeep>),
      KeyCommand("expire", AtLeast(3), kWriting, Expire<kSecondsFromNow>),
      KeyCommand("pexpire", AtLeast(3), kWriting, Expire<kMillisecondsFromNow>),
      KeyCommand("expireat", AtLeast(3), kWriting, Expire<kUnixSeconds>),
      KeyCommand("pexpireat", AtLeast(3), kWriting, Expire<kUnixMilliseconds>),
      KeyCommand("ttl", Exactly(2), kReading, TimeToLive<kSecondsFromNow>),
      KeyCommand("pttl", Exactly(2), kReading, TimeToLive<kMillisecondsFromNow>),
      KeyCommand("persist", Exactly(2), kWriting, Persist),
  };
  return kCommands;
}

}  // namespace coppice::redis
