#include "server/redis/commands/set_options.h"

#include <algorithm>
#include <array>

#include "server/redis/words.h"

namespace coppice::redis {
namespace {

struct SetOption {
  enum class Group : uint8_t { kDeadline, kCondition, kReply };
  static constexpr size_t kGroups = 3;

  std::string_view name;
  Group group;
  SetOptions::Deadline deadline = SetOptions::Deadline::kUnsaid;
  TimeFormat time_format{};  // Of the word that follows an option with Deadline::kNew.
  PutCondition condition = PutCondition::kAlways;
};

constexpr SetOption NewDeadlineOption(std::string_view name, TimeFormat format) {
  return {.name = name,
          .group = SetOption::Group::kDeadline,
          .deadline = SetOptions::Deadline::kNew,
          .time_format = format};
}

constexpr SetOption kEx = NewDeadlineOption("ex", kSecondsFromNow);
constexpr SetOption kPx = NewDeadlineOption("px", kMillisecondsFromNow);
constexpr SetOption kExAt = NewDeadlineOption("exat", kUnixSeconds);
constexpr SetOption kPxAt = NewDeadlineOption("pxat", kUnixMilliseconds);
constexpr SetOption kKeepTtl{.name = "keepttl",
                             .group = SetOption::Group::kDeadline,
                             .deadline = SetOptions::Deadline::kKept};
constexpr SetOption kPersist{.name = "persist",
                             .group = SetOption::Group::kDeadline,
                             .deadline = SetOptions::Deadline::kRemoved};
constexpr SetOption kNx{
    .name = "nx", .group = SetOption::Group::kCondition, .condition = PutCondition::kIfAbsent};
constexpr SetOption kXx{
    .name = "xx", .group = SetOption::Group::kCondition, .condition = PutCondition::kIfPresent};
constexpr SetOption kGet{.name = "get", .group = SetOption::Group::kReply};

constexpr std::array kOptionsOfSet = {kEx, kPx, kExAt, kPxAt, kKeepTtl, kNx, kXx, kGet};
constexpr std::array kOptionsOfGetEx = {kEx, kPx, kExAt, kPxAt, kPersist};

std::optional<SetOptions> ParseOptionsAmong(std::span<const SetOption> known,
                                            std::span<const std::string_view> words) {
  SetOptions options;
  std::array<std::string_view, SetOption::kGroups> chosen_in_group;
  for (size_t i = 0; i < words.size(); ++i) {
    const auto option = std::ranges::find_if(
        known, [&](const SetOption& candidate) { return Is(words[i], candidate.name); });
    if (option == known.end()) return std::nullopt;

    std::string_view& chosen = chosen_in_group[static_cast<size_t>(option->group)];
    if (!chosen.empty() && chosen != option->name) return std::nullopt;
    chosen = option->name;

    switch (option->group) {
      case SetOption::Group::kDeadline:
        options.deadline = option->deadline;
        break;
      case SetOption::Group::kCondition:
        options.condition = option->condition;
        break;
      case SetOption::Group::kReply:
        options.returns_old_value = true;
        break;
    }

    if (option->deadline == SetOptions::Deadline::kNew) {
      ++i;
      if (i == words.size()) return std::nullopt;
      options.new_deadline = {.text = words[i], .format = option->time_format};
    }
  }
  return options;
}

}  // namespace

std::optional<SetOptions> ParseSetOptions(std::span<const std::string_view> words) {
  return ParseOptionsAmong(kOptionsOfSet, words);
}

std::optional<SetOptions> ParseGetExOptions(std::span<const std::string_view> words) {
  return ParseOptionsAmong(kOptionsOfGetEx, words);
}

}  // namespace coppice::redis
