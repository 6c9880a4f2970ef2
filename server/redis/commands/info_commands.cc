// The commands that describe the server or the connection, as far as clients need that to connect.
// Above each handler stands its syntax.
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <map>
#include <string>

#include "server/engine/resident_memory.h"
#include "server/redis/command.h"
#include "server/redis/session.h"
#include "storage/operations/keys/ranges.h"
#include "storage/query/glob.h"

namespace coppice::redis {
namespace {

void ReplyUnknownSubcommand(const Words& words, Replies& replies) {
  replies.Error(fmt::format("ERR unknown subcommand '{}', or wrong number of arguments",
                            words[1].substr(0, kMaxQuotedBytes)));
}

// A token that is limited to some names learns nothing of the server's memory or uptime, nor of
// others' keys.
std::string InfoText(const server::Engine& engine, const server::Grant& grant,
                     size_t default_keys) {
  std::string uptime;
  std::string memory;
  if (!grant.limited()) {
    uptime = fmt::format("uptime_in_seconds:{}\r\n", engine.uptime() / std::chrono::seconds(1));
    memory = fmt::format("used_memory:{}\r\nused_memory_rss:{}\r\nmaxmemory:{}\r\n",
                         heap::LiveBytes(), server::ResidentBytes(), engine.config().max_memory);
  }
  std::string keys;
  if (default_keys > 0 && grant.HasKeyspace(kDefaultKeyspace)) {
    keys = fmt::format("db0:keys={},avg_ttl=0\r\n", default_keys);
  }
  return fmt::format(
      "# Server\r\nredis_version:{}\r\ncoppice_version:{}\r\nredis_mode:standalone\r\n{}\r\n"
      "# Memory\r\n{}maxmemory_policy:noeviction\r\n\r\n"
      "# Persistence\r\nloading:0\r\n\r\n"
      "# Replication\r\nrole:master\r\n\r\n"
      "# Cluster\r\ncluster_enabled:0\r\n\r\n"
      "# Keyspace\r\n{}",
      kRedisVersion, COPPICE_VERSION, uptime, memory, keys);
}

// INFO [section]... It always gives every section.
void Info(Session& session, const Words&) {
  session.Await(Count{.keyspace = kDefaultKeyspace},
                [&session, grant = session.bearer.grant()](Count::Result count) {
                  session.replies.Bulk(InfoText(session.shared.engine, *grant, count.keys));
                });
}

// CLIENT ID | GETNAME | SETNAME name | SETINFO attribute value | INFO
void Client(Session& session, const Words& words) {
  const auto is_subcommand = [&words](std::string_view name, size_t arity) {
    return Is(words[1], name) && words.size() == arity;
  };

  Replies& replies = session.replies;
  if (is_subcommand("id", 2)) {
    replies.Integer(session.id);
  } else if (is_subcommand("getname", 2) && session.name().empty()) {
    replies.Null();
  } else if (is_subcommand("getname", 2)) {
    replies.Bulk(session.name());
  } else if (is_subcommand("setname", 3)) {
    const bool is_accepted = session.TrySetName(words[2]);
    if (is_accepted) replies.Ok();
  } else if (is_subcommand("setinfo", 4)) {
    replies.Ok();
  } else if (is_subcommand("info", 2)) {
    replies.Bulk(fmt::format("id={} name={} resp={}\n", session.id, session.name(),
                             VersionOf(replies.protocol())));
  } else {
    ReplyUnknownSubcommand(words, replies);
  }
}

// In the short form of Redis 5, or null for an unknown command.
void DescribeCommand(const Command* command, Replies& replies) {
  if (command == nullptr) {
    replies.Null();
    return;
  }
  replies.Array(6);
  replies.Bulk(command->name);
  replies.Integer(command->arity);

  if (command->needs == Command::Needs::kReading || command->needs == Command::Needs::kWriting) {
    replies.Array(1);
    replies.Simple(command->needs == Command::Needs::kWriting ? "write" : "readonly");
  } else {
    replies.Array(0);
  }

  // The first key, the last key and the step between keys. Only clusters need them.
  replies.Integer(0);
  replies.Integer(0);
  replies.Integer(0);
}

// COMMAND [COUNT | DOCS [name]... | INFO [name]...]
void ListCommands(Session& session, const Words& words) {
  Replies& replies = session.replies;
  const std::string_view subcommand = words.size() > 1 ? words[1] : "info";
  if (Is(subcommand, "count") && words.size() == 2) {
    replies.Integer(AllCommands().size());
  } else if (Is(subcommand, "docs")) {
    replies.Map(0);
  } else if (!Is(subcommand, "info")) {
    ReplyUnknownSubcommand(words, replies);
  } else if (words.size() <= 2) {
    replies.Array(AllCommands().size());
    for (const Command* command : AllCommands()) DescribeCommand(command, replies);
  } else {
    replies.Array(words.size() - 2);
    for (const std::string_view name : WordsFrom(words, 2)) {
      DescribeCommand(FindCommand(name), replies);
    }
  }
}

// Coppice's settings, under the names of Redis's nearest ones.
std::map<std::string_view, std::string> SettingsFor(const server::Grant& grant,
                                                    const server::Config& config) {
  std::map<std::string_view, std::string> settings = {
      {"save", ""},
      {"appendonly", config.in_memory ? "no" : "yes"},
      {"appendfsync", config.sync == "always" ? "always" : "everysec"},
      {"databases", "1"},
      {"maxmemory-policy", "noeviction"}};
  if (!grant.limited()) settings["maxmemory"] = std::to_string(config.max_memory);
  return settings;
}

// CONFIG GET pattern...
void GetConfig(Session& session, const Words& words) {
  constexpr size_t kMaxPatterns = 256;

  Replies& replies = session.replies;
  if (!Is(words[1], "get") || words.size() < 3) {
    ReplyUnknownSubcommand(words, replies);
    return;
  }
  const std::span<const std::string_view> patterns = WordsFrom(words, 2);
  const auto is_long = [](std::string_view glob) { return glob.size() > query::kMaxGlobBytes; };
  if (patterns.size() > kMaxPatterns || std::ranges::any_of(patterns, is_long)) {
    replies.Error("ERR CONFIG GET takes up to 256 patterns of 256 bytes");
    return;
  }

  auto settings = SettingsFor(*session.bearer.grant(), session.shared.engine.config());
  std::erase_if(settings, [patterns](const auto& setting) {
    return std::ranges::none_of(
        patterns, [&](std::string_view glob) { return query::MatchesGlob(setting.first, glob); });
  });
  replies.Map(settings.size());
  for (const auto& [name, value] : settings) {
    replies.Bulk(name);
    replies.Bulk(value);
  }
}

}  // namespace

std::span<const Command> InfoCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      SessionCommand("info", AtLeast(1), kToken, Info),
      SessionCommand("client", AtLeast(2), kToken, Client),
      SessionCommand("command", AtLeast(1), kToken, ListCommands),
      SessionCommand("config", AtLeast(2), kToken, GetConfig),
  };
  return kCommands;
}

}  // namespace coppice::redis
