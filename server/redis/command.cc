#include "server/redis/command.h"

#include <absl/container/flat_hash_map.h>
#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <array>
#include <vector>

#include "server/engine/clock.h"
#include "storage/base/limits.h"

namespace coppice::redis {

std::span<const Command* const> AllCommands() {
  static const std::vector<const Command*> kAll = [] {
    std::vector<const Command*> all;
    for (const std::span<const Command> group :
         {StringCommands(), KeyCommands(), SessionCommands()}) {
      for (const Command& command : group) all.push_back(&command);
    }
    return all;
  }();
  return kAll;
}

const Command* FindCommand(std::string_view name) {
  static const auto kByName = [] {
    absl::flat_hash_map<std::string_view, const Command*> by_name;
    for (const Command* command : AllCommands()) by_name[command->name] = command;
    return by_name;
  }();
  std::array<char, 16> lower;
  if (name.size() > lower.size()) return nullptr;
  std::ranges::transform(name, lower.begin(), absl::ascii_tolower);
  const auto found = kByName.find(std::string_view(lower.data(), name.size()));
  return found == kByName.end() ? nullptr : found->second;
}

void ReplyWrongArity(std::string_view command, Replies& replies) {
  replies.Error(fmt::format("ERR wrong number of arguments for '{}' command",
                            absl::AsciiStrToLower(std::string(command))));
}

std::optional<int64_t> ParseDeadline(std::string_view command, std::string_view text, TimeUnit unit,
                                     bool must_be_positive, const Keys& keys, Replies& replies) {
  int64_t number = 0;
  if (!ParseInteger(text, number)) return replies.Error(kNotAnInteger), std::nullopt;
  const __int128 span = __int128{number} * unit.milliseconds;
  const __int128 deadline = span + (unit.absolute ? 0 : keys.now());
  if ((number > 0 || !must_be_positive) && span >= INT64_MIN && deadline <= INT64_MAX) {
    const int64_t latest = kLatestTime.time_since_epoch().count() / 1000;
    const std::chrono::milliseconds time(std::min<int64_t>(deadline, latest));
    if (!unit.absolute || time.count() <= 0) return time.count();
    return server::FromClientTime(Time(time)).time_since_epoch().count() / 1000;
  }
  replies.Error(fmt::format("ERR invalid expire time in '{}' command",
                            absl::AsciiStrToLower(std::string(command))));
  return std::nullopt;
}

}  // namespace coppice::redis
