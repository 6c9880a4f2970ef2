// Transactions, and what clients send when they connect.
#include <fmt/core.h>

#include <array>
#include <map>
#include <memory>
#include <string>

#include "server/engine/resident_memory.h"
#include "server/redis/session.h"
#include "storage/base/limits.h"
#include "storage/operations/keys/ranges.h"

namespace coppice::redis {
namespace {

// Clients choose their commands by it.
constexpr std::string_view kRedisVersion = "7.0.0";

void ReplyUnknownSubcommand(Session& session, const Words& words) {
  session.replies.Error(fmt::format("ERR unknown subcommand '{}', or wrong number of arguments",
                                    words[1].substr(0, 128)));
}

void Ping(const Words& words, Replies& replies) {
  words.size() == 1   ? replies.Simple("PONG")
  : words.size() == 2 ? replies.Bulk(words[1])
                      : ReplyWrongArity("ping", replies);
}

// PING and ECHO need no keyspace, unless they are in a transaction.
void PingInBatch(Keys&, const Words& words, Replies& replies) { Ping(words, replies); }
void PingAlone(Session& session, const Words& words) { Ping(words, session.replies); }

void Quit(Session& session, const Words&) {
  session.replies.Ok();
  session.quitting = true;
}

// False if it has replied with an error. Any user name will do.
bool Authenticate(Session& session, std::string_view token) {
  server::Bearer bearer(session.shared.tokens, token);
  if (!bearer.Refresh()) {
    session.replies.Error("WRONGPASS invalid username-password pair or user is disabled.");
    return false;
  }
  session.bearer = std::move(bearer);
  return true;
}

void Auth(Session& session, const Words& words) {
  if (words.size() > 3) return session.replies.Error(kSyntaxError);
  if (words.size() == 2 && !session.shared.tokens.required()) {
    return session.replies.Error(
        "ERR AUTH <password> called without any password configured for the default user. Are you "
        "sure your configuration is correct?");
  }
  if (Authenticate(session, words.back())) session.replies.Ok();
}

bool SetName(Session& session, std::string_view name) {
  if (name.size() > kMaxNameBytes ||
      !std::ranges::all_of(name, [](char c) { return c >= '!' && c <= '~'; })) {
    return session.replies.Error(
               "ERR Client names cannot contain spaces, newlines or special characters."),
           false;
  }
  session.name = name;
  return true;
}

void Hello(Session& session, const Words& words) {
  Replies& replies = session.replies;
  int64_t version = replies.resp3 ? 3 : 2;
  if (words.size() > 1 && !ParseInteger(words[1], version))
    return replies.Error("ERR Protocol version is not an integer or out of range");
  if (version != 2 && version != 3) return replies.Error("NOPROTO unsupported protocol version");
  for (size_t i = 2; i < words.size(); ++i) {
    const bool auth = Is(words[i], "auth") && i + 2 < words.size();
    if (!auth && !(Is(words[i], "setname") && i + 1 < words.size())) {
      return replies.Error(
          fmt::format("ERR Syntax error in HELLO option '{}'", words[i].substr(0, 128)));
    }
    i += auth ? 2 : 1;
    if (!(auth ? Authenticate : SetName)(session, words[i])) return;
  }
  if (!session.bearer.Refresh())
    return replies.Error(
        "NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> "
        "<pass>");
  replies.resp3 = version == 3;
  replies.Map(7);
  for (const std::string_view word :
       std::array<std::string_view, 5>{"server", "redis", "version", kRedisVersion, "proto"})
    replies.Bulk(word);
  replies.Integer(version);
  replies.Bulk("id");
  replies.Integer(session.id);
  for (const char* word : {"mode", "standalone", "role", "master", "modules"}) replies.Bulk(word);
  replies.Array(0);
}

void Select(Session& session, const Words& words) {
  const std::string_view name = words[1] == "0" ? kDefaultKeyspace : words[1];
  const absl::Status allowed = session.bearer.grant()->CheckKeyspace(server::Role::kRead, name);
  if (!allowed.ok()) return session.replies.Error(allowed);
  session.Await(Count{name}, [&session, name](Count::Result) {
    session.keyspace = name;
    session.replies.Ok();
  });
}

// A token that is limited to some names learns only what clients need to connect, and of its own
// keys.
void Info(Session& session, const Words&) {
  session.Await(Count{kDefaultKeyspace}, [&session,
                                          grant = session.bearer.grant()](Count::Result count) {
    server::Engine& engine = session.shared.engine;
    std::string uptime;
    std::string memory;
    if (!grant->limited()) {
      uptime = fmt::format("uptime_in_seconds:{}\r\n", engine.uptime() / std::chrono::seconds(1));
      memory = fmt::format("used_memory:{}\r\nused_memory_rss:{}\r\nmaxmemory:{}\r\n",
                           heap::LiveBytes(), server::ResidentBytes(), engine.config().max_memory);
    }
    std::string keys;
    if (count.keys > 0 && grant->HasKeyspace(kDefaultKeyspace))
      keys = fmt::format("db0:keys={},avg_ttl=0\r\n", count.keys);
    session.replies.Bulk(fmt::format(
        "# Server\r\nredis_version:{}\r\ncoppice_version:{}\r\nredis_mode:standalone\r\n{}\r\n"
        "# Memory\r\n{}maxmemory_policy:noeviction\r\n\r\n"
        "# Persistence\r\nloading:0\r\n\r\n# Replication\r\nrole:master\r\n\r\n"
        "# Cluster\r\ncluster_enabled:0\r\n\r\n# Keyspace\r\n{}",
        kRedisVersion, COPPICE_VERSION, uptime, memory, keys));
  });
}

void Client(Session& session, const Words& words) {
  Replies& replies = session.replies;
  if (Is(words[1], "id") && words.size() == 2) return replies.Integer(session.id);
  if (Is(words[1], "getname") && words.size() == 2)
    return session.name.empty() ? replies.Null() : replies.Bulk(session.name);
  if (Is(words[1], "setinfo") && words.size() == 4) return replies.Ok();
  if (Is(words[1], "info") && words.size() == 2)
    return replies.Bulk(
        fmt::format("id={} name={} resp={}\n", session.id, session.name, replies.resp3 ? 3 : 2));
  if (!Is(words[1], "setname") || words.size() != 3) return ReplyUnknownSubcommand(session, words);
  if (SetName(session, words[2])) replies.Ok();
}

// In the short form of Redis 5, and without the places of the keys, which only clusters need.
void ListCommands(Session& session, const Words& words) {
  Replies& replies = session.replies;
  if (words.size() == 2 && Is(words[1], "count")) return replies.Integer(AllCommands().size());
  if (words.size() > 1 && Is(words[1], "docs")) return replies.Map(0);
  if (words.size() > 1 && !Is(words[1], "info")) return ReplyUnknownSubcommand(session, words);
  std::vector<const Command*> commands(AllCommands().begin(), AllCommands().end());
  if (words.size() > 2) commands.clear();
  for (size_t i = 2; i < words.size(); ++i) commands.push_back(FindCommand(words[i]));
  replies.Array(commands.size());
  for (const Command* command : commands) {
    command != nullptr ? replies.Array(6) : replies.Null();
    if (command == nullptr) continue;
    replies.Bulk(command->name);
    replies.Integer(command->arity);
    replies.Array(command->needs >= Command::Needs::kReading ? 1 : 0);
    if (command->needs >= Command::Needs::kReading)
      replies.Simple(command->needs == Command::Needs::kWriting ? "write" : "readonly");
    for (int i = 0; i < 3; ++i) replies.Integer(0);
  }
}

void Config(Session& session, const Words& words) {
  if (!Is(words[1], "get") || words.size() < 3) return ReplyUnknownSubcommand(session, words);
  constexpr size_t kMaxPatterns = 256;
  const auto is_long = [](std::string_view pattern) { return pattern.size() > kMaxPatternBytes; };
  if (words.size() - 2 > kMaxPatterns || std::ranges::any_of(words, is_long))
    return session.replies.Error("ERR CONFIG GET takes up to 256 patterns of 256 bytes");
  const server::Config& config = session.shared.engine.config();
  std::map<std::string_view, std::string> settings = {
      {"save", ""},
      {"appendonly", config.in_memory ? "no" : "yes"},
      {"appendfsync", config.sync == "always" ? "always" : "everysec"},
      {"databases", "1"},
      {"maxmemory", std::to_string(config.max_memory)},
      {"maxmemory-policy", "noeviction"}};
  if (session.bearer.grant()->limited()) settings.erase("maxmemory");
  std::erase_if(settings, [&](const auto& setting) {
    return std::ranges::none_of(std::span(words).subspan(2),
                                [&](auto pattern) { return MatchesGlob(setting.first, pattern); });
  });
  session.replies.Map(settings.size());
  for (const auto& [name, value] : settings) {
    session.replies.Bulk(name);
    session.replies.Bulk(value);
  }
}

void Multi(Session& session, const Words&) {
  if (session.multi) return session.replies.Error("ERR MULTI calls can not be nested");
  session.multi = Session::Multi();
  session.replies.Ok();
}

void Unwatch(Session& session, const Words&) {
  session.watched.clear();
  session.watched_bytes = 0;
  session.replies.Ok();
}

void UnwatchInBatch(Keys&, const Words&, Replies& replies) { replies.Ok(); }

void Discard(Session& session, const Words& words) {
  std::exchange(session.multi, std::nullopt) ? Unwatch(session, words)
                                             : session.replies.Error("ERR DISCARD without MULTI");
}

void RunTransaction(Session& session, const Words&) {
  if (!session.multi) return session.replies.Error("ERR EXEC without MULTI");
  auto held = std::make_unique<std::pair<Session::Multi, std::vector<WatchedKey>>>(
      *std::exchange(session.multi, std::nullopt), std::exchange(session.watched, {}));
  session.watched_bytes = 0;
  if (held->first.spoiled)
    return session.replies.Error("EXECABORT Transaction discarded because of previous errors.");
  // The token may have lost rights since.
  for (const Call& call : held->first.calls) {
    if (!session.Admit(call, true)) return;
  }
  Exec exec{session.keyspace, held->first.calls, held->second, Replies(session.replies.resp3)};
  session.Await(std::move(exec), [&session, held = std::move(held)](Replies replies) {
    session.AppendIfRoom(replies, 1);
  });
}

void Watch(Session& session, const Words& words) {
  if (session.multi) return session.replies.Error("ERR WATCH inside MULTI is not allowed");
  if (session.watched.size() + words.size() > kMaxOperations + 1)
    return session.replies.Error("ERR at most 10,000 keys can be watched");
  WatchKeys watch;
  size_t bytes = 0;
  for (const std::string_view key : std::span(words).subspan(1)) {
    if (!IsValidKey(key)) continue;
    watch.keys.push_back({session.keyspace, std::string(key)});
    bytes += sizeof(WatchedKey) + session.keyspace.size() + key.size();
  }
  if (!session.HasRoomFor(bytes, server::Claim::kNeeded)) {
    session.replies.Error(server::NoRoomForRequest());
    return;
  }
  session.watched_bytes += bytes;
  session.Await(std::move(watch), [&session](std::vector<WatchedKey> keys) {
    std::ranges::move(keys, std::back_inserter(session.watched));
    session.replies.Ok();
  });
}

}  // namespace

std::span<const Command> SessionCommands() {
  using enum Command::Needs;
  static constexpr auto kCommands = std::to_array<Command>({
      {"auth", -2, kNothing, nullptr, Auth},
      {"hello", -1, kNothing, nullptr, Hello},
      {"quit", -1, kNothing, nullptr, Quit},
      {"ping", -1, kToken, PingInBatch, PingAlone},
      {"echo", 2, kToken, PingInBatch, PingAlone},
      {"select", 2, kToken, nullptr, Select},
      {"info", -1, kToken, nullptr, Info},
      {"client", -2, kToken, nullptr, Client},
      {"command", -1, kToken, nullptr, ListCommands},
      {"config", -2, kToken, nullptr, Config},
      {"multi", 1, kToken, nullptr, Multi},
      {"exec", 1, kToken, nullptr, RunTransaction},
      {"discard", 1, kToken, nullptr, Discard},
      {"watch", -2, kReading, nullptr, Watch},
      {"unwatch", 1, kToken, UnwatchInBatch, Unwatch},
  });
  return kCommands;
}

}  // namespace coppice::redis
