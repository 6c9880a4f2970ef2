// The commands that set a connection up, test it and end it. Above each handler stands its syntax.
#include <fmt/core.h>

#include <array>
#include <optional>
#include <utility>

#include "server/redis/arguments.h"
#include "server/redis/command.h"
#include "server/redis/session.h"
#include "storage/base/plain_integer.h"
#include "storage/operations/keys/ranges.h"

namespace coppice::redis {
namespace {

// PING [message], and ECHO message.
void Ping(const Words& words, Replies& replies) {
  if (words.size() == 1) {
    replies.Simple("PONG");
  } else if (words.size() == 2) {
    replies.Bulk(words[1]);
  } else {
    ReplyWrongArity("ping", replies);
  }
}

// These need no keyspace, so only in a transaction do they go to the combiner.
constexpr Command PingCommand(std::string_view name, int arity) {
  return {
      .name = name,
      .arity = arity,
      .needs = Command::Needs::kToken,
      .on_keys = [](KeyEditor&, const Words& words, Replies& replies) { Ping(words, replies); },
      .on_session = [](Session& session, const Words& words) { Ping(words, session.replies); },
  };
}

// QUIT
void Quit(Session& session, const Words&) {
  session.replies.Ok();
  session.quitting = true;
}

// Returns false after it has replied with an error.
bool TryAuthenticate(Session& session, std::string_view token) {
  server::Bearer bearer(session.shared.tokens, token);
  if (!bearer.Refresh()) {
    session.replies.Error("WRONGPASS invalid username-password pair or user is disabled.");
    return false;
  }
  session.bearer = std::move(bearer);
  return true;
}

// AUTH [user] token. Any user name will do.
void Auth(Session& session, const Words& words) {
  if (words.size() > 3) {
    session.replies.Error(kSyntaxError);
    return;
  }
  if (words.size() == 2 && !session.shared.tokens.required()) {
    session.replies.Error(
        "ERR AUTH <password> called without any password configured for the default user. Are you "
        "sure your configuration is correct?");
    return;
  }
  const bool is_accepted = TryAuthenticate(session, words.back());
  if (is_accepted) session.replies.Ok();
}

// Each takes effect at once, even if a later one is wrong. Returns false after it has replied with
// an error.
bool TryHelloOptions(Session& session, std::span<const std::string_view> options) {
  while (!options.empty()) {
    if (Is(options[0], "auth") && options.size() >= 3) {
      if (!TryAuthenticate(session, options[2])) return false;
      options = options.subspan(3);
    } else if (Is(options[0], "setname") && options.size() >= 2) {
      if (!session.TrySetName(options[1])) return false;
      options = options.subspan(2);
    } else {
      session.replies.Error(fmt::format("ERR Syntax error in HELLO option '{}'",
                                        options[0].substr(0, kMaxQuotedBytes)));
      return false;
    }
  }
  return true;
}

void ReplyServerDescription(Session& session) {
  Replies& replies = session.replies;
  const auto add_text = [&replies](std::string_view name, std::string_view text) {
    replies.Bulk(name);
    replies.Bulk(text);
  };
  const auto add_number = [&replies](std::string_view name, int64_t number) {
    replies.Bulk(name);
    replies.Integer(number);
  };

  replies.Map(7);
  add_text("server", "redis");
  add_text("version", kRedisVersion);
  add_number("proto", VersionOf(replies.protocol()));
  add_number("id", session.id);
  add_text("mode", "standalone");
  add_text("role", "master");
  replies.Bulk("modules");
  replies.Array(0);
}

// HELLO [version [AUTH user token] [SETNAME name]]
void Hello(Session& session, const Words& words) {
  Replies& replies = session.replies;
  const std::optional<int64_t> version =
      words.size() > 1 ? ParsePlainInteger(words[1]) : VersionOf(replies.protocol());
  if (!version) {
    replies.Error("ERR Protocol version is not an integer or out of range");
    return;
  }
  if (*version != 2 && *version != 3) {
    replies.Error("NOPROTO unsupported protocol version");
    return;
  }
  if (words.size() > 2 && !TryHelloOptions(session, WordsFrom(words, 2))) return;
  if (!session.bearer.Refresh()) {
    replies.Error(
        "NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> "
        "<pass>");
    return;
  }

  replies.set_protocol(*version == 3 ? Protocol::kResp3 : Protocol::kResp2);
  ReplyServerDescription(session);
}

// SELECT keyspace
void Select(Session& session, const Words& words) {
  const std::string_view name = words[1] == "0" ? kDefaultKeyspace : words[1];
  const absl::Status allowed = session.bearer.grant()->CheckKeyspace(server::Role::kRead, name);
  if (!allowed.ok()) {
    session.replies.Error(allowed);
    return;
  }
  // The count is of no use, but it fails if there is no such keyspace.
  session.Await(Count{.keyspace = name}, [&session, name](Count::Result) {
    session.keyspace = name;
    session.replies.Ok();
  });
}

}  // namespace

std::span<const Command> ConnectionCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      SessionCommand("auth", AtLeast(2), kNothing, Auth),
      SessionCommand("hello", AtLeast(1), kNothing, Hello),
      SessionCommand("quit", AtLeast(1), kNothing, Quit),
      PingCommand("ping", AtLeast(1)),
      PingCommand("echo", Exactly(2)),
      SessionCommand("select", Exactly(2), kToken, Select),
  };
  return kCommands;
}

}  // namespace coppice::redis
