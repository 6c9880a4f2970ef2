// The Redis commands, of two kinds. A key command runs in the combiner, as steps of the same kind
// that gRPC's operations have. A session command runs on its connection's thread.
#pragma once

#include <absl/status/status.h>

#include <algorithm>
#include <span>
#include <string_view>

#include "server/auth/grant.h"
#include "server/redis/replies.h"
#include "server/redis/request_parser.h"
#include "storage/operations/keys/step.h"

namespace coppice::redis {

class Session;

// One keyspace, while a command is decided. After a refusal, all that the command wrote and replied
// is taken back.
class Keys {
 public:
  Keys(Draft& draft, Keyspace& keyspace) : draft_(draft), keyspace_(keyspace) {}

  // As Redis has it, in milliseconds.
  int64_t now() const {
    return std::chrono::floor<std::chrono::milliseconds>(keyspace_.info().ClockAt(draft_.now()))
        .time_since_epoch()
        .count();
  }

  const Entry* Get(std::string_view key) const { return draft_.Find(keyspace_, HashKey(key)); }
  void Set(std::string_view key, std::string_view value, Expiry expiry = {}) {
    Run({.kind = Step::Kind::kPut, .key = HashKey(key), .value = value, .expiry = expiry});
  }
  // Both say whether the key was there.
  bool Delete(std::string_view key) {
    return Get(key) != nullptr && Run({Step::Kind::kDelete, HashKey(key)}).found;
  }
  bool Expire(std::string_view key, Expiry expiry) {
    return Run({.kind = Step::Kind::kExpire, .key = HashKey(key), .expiry = expiry}).found;
  }

  absl::Status refusal;

 private:
  Outcome Run(const Step& step) {
    Outcome outcome;
    if (refusal.ok()) refusal = RunStep(step, keyspace_, draft_, outcome);
    return outcome;
  }

  Draft& draft_;
  Keyspace& keyspace_;
};

struct Command {
  enum class Needs : uint8_t { kNothing, kToken, kReading, kWriting };

  bool Takes(size_t words) const {
    return arity > 0 ? std::cmp_equal(words, arity) : std::cmp_greater_equal(words, -arity);
  }

  std::string_view name;
  int arity;  // With the name. Negative: at least so many.
  Needs needs;
  void (*on_keys)(Keys& keys, const Words& words, Replies& replies) = nullptr;
  void (*on_session)(Session& session, const Words& words) = nullptr;
};

// Each is defined in the file of its name.
std::span<const Command> StringCommands();
std::span<const Command> KeyCommands();
std::span<const Command> SessionCommands();

std::span<const Command* const> AllCommands();
// Null if there is none.
const Command* FindCommand(std::string_view name);

// `name` is in lower case.
inline bool Is(std::string_view word, std::string_view name) {
  return std::ranges::equal(word, name, {},
                            [](char c) { return c >= 'A' && c <= 'Z' ? c + 'a' - 'A' : c; });
}

inline constexpr std::string_view kSyntaxError = "ERR syntax error";
inline constexpr std::string_view kNotAnInteger = "ERR value is not an integer or out of range";

void ReplyWrongArity(std::string_view command, Replies& replies);

struct TimeUnit {
  int64_t milliseconds;
  bool absolute;
};

// In milliseconds since 1970, and at most the year 9999. After an error, which it has replied,
// nothing.
std::optional<int64_t> ParseDeadline(std::string_view command, std::string_view text, TimeUnit unit,
                                     bool must_be_positive, const Keys& keys, Replies& replies);
inline Expiry ExpiryAt(int64_t milliseconds) {
  return Expiry::At(Time(std::chrono::milliseconds(milliseconds)));
}

}  // namespace coppice::redis
