#include "server/redis/command.h"

#include <absl/container/flat_hash_map.h>
#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <vector>

namespace coppice::redis {
namespace {

constexpr size_t kMaxCommandNameBytes = 16;

std::vector<const Command*> GatherCommands() {
  std::vector<const Command*> all;
  for (const std::span<const Command> group :
       {StringCommands(), KeyCommands(), KeyspaceCommands(), ConnectionCommands(), InfoCommands(),
        TransactionCommands()}) {
    for (const Command& command : group) all.push_back(&command);
  }
  return all;
}

absl::flat_hash_map<std::string_view, const Command*> IndexCommandsByName() {
  absl::flat_hash_map<std::string_view, const Command*> by_name;
  for (const Command* command : AllCommands()) by_name[command->name] = command;
  return by_name;
}

}  // namespace

std::span<const Command* const> AllCommands() {
  static const std::vector<const Command*> kAll = GatherCommands();
  return kAll;
}

const Command* FindCommand(std::string_view name) {
  static const auto kByName = IndexCommandsByName();
  if (name.size() > kMaxCommandNameBytes) return nullptr;

  std::array<char, kMaxCommandNameBytes> lower_case;
  std::ranges::transform(name, lower_case.begin(), absl::ascii_tolower);
  const auto found = kByName.find(std::string_view(lower_case.data(), name.size()));
  return found == kByName.end() ? nullptr : found->second;
}

}  // namespace coppice::redis
