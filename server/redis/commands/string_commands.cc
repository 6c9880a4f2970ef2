// The commands that read and write values. Above each handler stands its syntax.
#include <array>
#include <cstdint>
#include <optional>
#include <string>

#include "server/redis/arguments.h"
#include "server/redis/command.h"
#include "server/redis/commands/set_options.h"
#include "storage/base/plain_integer.h"
#include "storage/base/status_macros.h"
#include "storage/operations/keys/key_edits.h"
#include "storage/operations/keys/value_edits.h"

namespace coppice::redis {
namespace {

template <class Number>
void ReplyIntegerOrError(const absl::StatusOr<Number>& result, Replies& replies) {
  if (result.ok()) {
    replies.Integer(*result);
  } else {
    replies.Error(result.status());
  }
}

absl::StatusOr<Expiry> ExpiryFor(const SetOptions& options, const KeyEditor& keys,
                                 std::string_view command) {
  if (options.deadline == SetOptions::Deadline::kKept) return Expiry{.kind = Expiry::Kind::kKeep};
  if (options.deadline != SetOptions::Deadline::kNew) return Expiry();
  COPPICE_ASSIGN_OR_RETURN(const MillisecondTime deadline,
                           ParseDeadline(options.new_deadline, keys.now(), command));
  return Expiry::At(deadline);
}

// What SET and its older forms share. In all of them, the key is the first argument.
void SetWith(const SetOptions& options, std::string_view value, KeyEditor& keys, const Words& words,
             Replies& replies) {
  const absl::StatusOr<Expiry> expiry = ExpiryFor(options, keys, words[0]);
  if (!expiry.ok()) {
    replies.Error(expiry.status());
    return;
  }

  const std::string_view key = words[1];
  if (options.returns_old_value) {
    replies.ValueOrNull(keys.Find(key));
    PutIf(options.condition, keys, key, value, *expiry);
    return;
  }
  const bool was_put = PutIf(options.condition, keys, key, value, *expiry);
  if (was_put) {
    replies.Ok();
  } else {
    replies.Null();
  }
}

// SET key value [NX | XX] [GET] [EX time | PX time | EXAT time | PXAT time | KEEPTTL]
void Set(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<SetOptions> options = ParseSetOptions(WordsFrom(words, 3));
  if (!options) {
    replies.Error(kSyntaxError);
    return;
  }
  SetWith(*options, words[2], keys, words, replies);
}

// SETEX key seconds value, and PSETEX with milliseconds.
template <const TimeFormat& kFormat>
void SetEx(KeyEditor& keys, const Words& words, Replies& replies) {
  const SetOptions options{.deadline = SetOptions::Deadline::kNew,
                           .new_deadline = {.text = words[2], .format = kFormat}};
  SetWith(options, words[3], keys, words, replies);
}

// GETSET key value
void GetSet(KeyEditor& keys, const Words& words, Replies& replies) {
  SetWith({.returns_old_value = true}, words[2], keys, words, replies);
}

// GET key
void Get(KeyEditor& keys, const Words& words, Replies& replies) {
  replies.ValueOrNull(keys.Find(words[1]));
}

// GETDEL key
void GetDel(KeyEditor& keys, const Words& words, Replies& replies) {
  replies.ValueOrNull(keys.Find(words[1]));
  keys.Delete(words[1]);
}

// GETEX key [EX time | PX time | EXAT time | PXAT time | PERSIST]
void GetEx(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<SetOptions> options = ParseGetExOptions(WordsFrom(words, 2));
  if (!options) {
    replies.Error(kSyntaxError);
    return;
  }

  // As in Redis, a wrong time is no error if the key is absent.
  const std::string_view key = words[1];
  const Entry* entry = keys.Find(key);
  if (entry == nullptr) {
    replies.Null();
    return;
  }
  const absl::StatusOr<Expiry> expiry = ExpiryFor(*options, keys, words[0]);
  if (!expiry.ok()) {
    replies.Error(expiry.status());
    return;
  }

  replies.ValueOrNull(entry);
  if (options->deadline == SetOptions::Deadline::kNew) {
    keys.SetExpiry(key, *expiry);
  } else if (options->deadline == SetOptions::Deadline::kRemoved) {
    RemoveDeadline(keys, key);
  }
}

// MGET key...
void MGet(KeyEditor& keys, const Words& words, Replies& replies) {
  replies.Array(words.size() - 1);
  for (const std::string_view key : WordsFrom(words, 1)) replies.ValueOrNull(keys.Find(key));
}

bool ArgumentsArePairs(const Words& words) { return (words.size() - 1) % 2 == 0; }

// MSET key value [key value]...
void MSet(KeyEditor& keys, const Words& words, Replies& replies) {
  if (!ArgumentsArePairs(words)) {
    ReplyWrongArity(words[0], replies);
    return;
  }
  PutAll(keys, WordsFrom(words, 1));
  replies.Ok();
}

// MSETNX key value [key value]..., and SETNX with one pair.
void MSetNx(KeyEditor& keys, const Words& words, Replies& replies) {
  if (!ArgumentsArePairs(words)) {
    ReplyWrongArity(words[0], replies);
    return;
  }
  replies.OneOrZero(PutAllIfAbsent(keys, WordsFrom(words, 1)));
}

// APPEND key bytes
void Append(KeyEditor& keys, const Words& words, Replies& replies) {
  ReplyIntegerOrError(AppendToValue(keys, words[1], words[2]), replies);
}

// STRLEN key
void StrLen(KeyEditor& keys, const Words& words, Replies& replies) {
  const Entry* entry = keys.Find(words[1]);
  replies.Integer(entry != nullptr ? entry->value().size() : 0);
}

// GETRANGE key first last
void GetRange(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<int64_t> first = ParsePlainInteger(words[2]);
  const std::optional<int64_t> last = ParsePlainInteger(words[3]);
  if (!first || !last) {
    replies.Error(kNotAnInteger);
  } else if (const Entry* entry = keys.Find(words[1])) {
    replies.Bulk(SliceOfValue(entry->value(), *first, *last), *entry);
  } else {
    replies.Bulk("");
  }
}

// SETRANGE key offset bytes
void SetRange(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<int64_t> offset = ParsePlainInteger(words[2]);
  if (!offset) {
    replies.Error(kNotAnInteger);
  } else if (*offset < 0) {
    replies.Error("ERR offset is out of range");
  } else {
    ReplyIntegerOrError(OverwriteInValue(keys, words[1], *offset, words[3]), replies);
  }
}

// The amount after the key, or 1 if there is none. Nothing if it is not an integer.
std::optional<int64_t> AmountOf(const Words& words) {
  return words.size() > 2 ? ParsePlainInteger(words[2]) : 1;
}

// INCR key, and INCRBY key amount.
void Increment(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<int64_t> amount = AmountOf(words);
  if (!amount) {
    replies.Error(kNotAnInteger);
    return;
  }
  ReplyIntegerOrError(AddToInteger(keys, words[1], *amount), replies);
}

// DECR key, and DECRBY key amount.
void Decrement(KeyEditor& keys, const Words& words, Replies& replies) {
  const std::optional<int64_t> amount = AmountOf(words);
  if (!amount) {
    replies.Error(kNotAnInteger);
  } else if (*amount == INT64_MIN) {
    replies.Error("ERR decrement would overflow");
  } else {
    ReplyIntegerOrError(AddToInteger(keys, words[1], -*amount), replies);
  }
}

// INCRBYFLOAT key amount
void IncrementByFloat(KeyEditor& keys, const Words& words, Replies& replies) {
  const absl::StatusOr<std::string> sum = AddToFloat(keys, words[1], words[2]);
  if (sum.ok()) {
    replies.Bulk(*sum);
  } else {
    replies.Error(sum.status());
  }
}

}  // namespace

std::span<const Command> StringCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      KeyCommand("get", Exactly(2), kReading, Get),
      KeyCommand("set", AtLeast(3), kWriting, Set),
      KeyCommand("setnx", Exactly(3), kWriting, MSetNx),
      KeyCommand("setex", Exactly(4), kWriting, SetEx<kSecondsFromNow>),
      KeyCommand("psetex", Exactly(4), kWriting, SetEx<kMillisecondsFromNow>),
      KeyCommand("getset", Exactly(3), kWriting, GetSet),
      KeyCommand("getdel", Exactly(2), kWriting, GetDel),
      KeyCommand("getex", AtLeast(2), kWriting, GetEx),
      KeyCommand("mget", AtLeast(2), kReading, MGet),
      KeyCommand("mset", AtLeast(3), kWriting, MSet),
      KeyCommand("msetnx", AtLeast(3), kWriting, MSetNx),
      KeyCommand("append", Exactly(3), kWriting, Append),
      KeyCommand("strlen", Exactly(2), kReading, StrLen),
      KeyCommand("getrange", Exactly(4), kReading, GetRange),
      KeyCommand("setrange", Exactly(4), kWriting, SetRange),
      KeyCommand("incr", Exactly(2), kWriting, Increment),
      KeyCommand("incrby", Exactly(3), kWriting, Increment),
      KeyCommand("decr", Exactly(2), kWriting, Decrement),
      KeyCommand("decrby", Exactly(3), kWriting, Decrement),
      KeyCommand("incrbyfloat", Exactly(3), kWriting, IncrementByFloat),
  };
  return kCommands;
}

}  // namespace coppice::redis
