// What a Redis command is. It reads its words, calls what storage/operations offers, and writes the
// reply. There are two kinds: a key command runs in the combiner, and a session command runs on its
// connection's thread.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <utility>

#include "server/redis/replies.h"
#include "server/redis/words.h"
#include "storage/operations/keys/key_editor.h"

namespace coppice::redis {

class Session;

// A command's arity counts its name too. As in Redis, a negative one is a minimum.
constexpr int Exactly(int words) { return words; }
constexpr int AtLeast(int words) { return -words; }

struct Command {
  // What the client must have: nothing, any valid token, or a role in its keyspace.
  enum class Needs : uint8_t { kNothing, kToken, kReading, kWriting };

  // If the editor refuses a write, all that the command wrote and replied is taken back.
  using KeyHandler = void (*)(KeyEditor& keys, const Words& words, Replies& replies);
  using SessionHandler = void (*)(Session& session, const Words& words);

  bool Takes(size_t words) const {
    return arity > 0 ? std::cmp_equal(words, arity) : std::cmp_greater_equal(words, -arity);
  }

  std::string_view name;  // In lower case.
  int arity;
  Needs needs;
  // Only a command with a key handler may stand in a transaction. One with both uses the session
  // handler everywhere else.
  KeyHandler on_keys = nullptr;
  SessionHandler on_session = nullptr;
};

constexpr Command KeyCommand(std::string_view name, int arity, Command::Needs needs,
                             Command::KeyHandler handler) {
  return {.name = name, .arity = arity, .needs = needs, .on_keys = handler};
}

constexpr Command SessionCommand(std::string_view name, int arity, Command::Needs needs,
                                 Command::SessionHandler handler) {
  return {.name = name, .arity = arity, .needs = needs, .on_session = handler};
}

// A command as a client has sent it.
struct Call {
  const Command* command;  // Null if it is unknown.
  Words words;
};

// Each group is defined in the file of its name, in commands/.
std::span<const Command> StringCommands();
std::span<const Command> KeyCommands();
std::span<const Command> KeyspaceCommands();
std::span<const Command> ConnectionCommands();
std::span<const Command> InfoCommands();
std::span<const Command> TransactionCommands();

std::span<const Command* const> AllCommands();
// The name may be in any case. Null if there is no such command.
const Command* FindCommand(std::string_view name);

}  // namespace coppice::redis
