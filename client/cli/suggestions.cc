#include "client/cli/suggestions.h"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "absl/strings/ascii.h"
#include "client/cli/command.h"
#include "client/cli/io/output.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

using Names = std::vector<std::string_view>;

// What other programs call a command.
struct Synonyms {
  Names typed;
  std::string_view meant;
};

const Synonyms kSynonyms[] = {
    {{"set"}, "put"},
    {{"delete", "remove", "rm"}, "del"},
    {{"keys", "list", "ls"}, "scan"},
    {{"select", "sql"}, "query"},
    {{"status"}, "stats"},
    {{"version"}, "--version"},
    {{"use"}, "--keyspace NAME"},
    {{"restore"}, "coppice-server --restore FILE"},
    {{"queue add", "queue enqueue", "queue put"}, "queue push"},
    {{"queue dequeue", "queue get", "queue pop"}, "queue lease"},
    {{"queue clear", "queue flush"}, "queue purge"},
    {{"queue delete", "queue remove", "queue rm"}, "queue drop"},
    {{"queue ls"}, "queue list"},
    {{"keyspace delete", "keyspace remove", "keyspace rm"}, "keyspace drop"},
    {{"keyspace fork"}, "fork"},
    {{"keyspace snapshot"}, "snapshot"},
    {{"keyspace ls"}, "keyspace list"},
    {{"index delete", "index remove", "index rm"}, "index drop"},
    {{"index ls"}, "index list"},
};

// Words that look like a subcommand, after a command that takes the name of something new.
struct FalseSubcommand {
  Names commands;
  Names words;
  std::string_view advice;
};

const FalseSubcommand kFalseSubcommands[] = {
    {{"fork", "snapshot"}, {"list", "ls", "show"}, "`keyspace list` lists forks and snapshots"},
    {{"fork", "snapshot"},
     {"del", "delete", "drop", "remove", "rm"},
     "`keyspace drop NAME` removes a fork or snapshot"},
    {{"fork", "snapshot"},
     {"restore", "rollback"},
     "`keyspace rollback NAME --to SNAPSHOT` goes back to a snapshot"},
    {{"fork", "snapshot", "backup"}, {"create", "new", "save"}, "the name comes first"},
    {{"fork", "snapshot", "backup", "keyspace create"}, {"help"}, "--help prints the help"},
    {{"backup"}, {"list", "ls"}, "backups are plain files, and the server has no list of them"},
    {{"backup"}, {"restore"}, "`coppice-server --restore FILE` restores a backup"},
};

bool Includes(const Names& names, std::string_view name) {
  return std::ranges::find(names, name) != names.end();
}

// How many bytes must be added, dropped, changed or swapped with their neighbour.
std::size_t EditDistance(std::string_view a, std::string_view b) {
  // Between the first i bytes of `a` and the first j of `b`.
  std::vector distance(a.size() + 1, std::vector<std::size_t>(b.size() + 1));
  for (std::size_t i = 0; i <= a.size(); ++i) distance[i][0] = i;
  for (std::size_t j = 0; j <= b.size(); ++j) distance[0][j] = j;
  for (std::size_t i = 1; i <= a.size(); ++i) {
    for (std::size_t j = 1; j <= b.size(); ++j) {
      const std::size_t change = a[i - 1] == b[j - 1] ? 0 : 1;
      distance[i][j] = std::min(
          {distance[i - 1][j] + 1, distance[i][j - 1] + 1, distance[i - 1][j - 1] + change});
      const bool swapped = i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1];
      if (swapped) distance[i][j] = std::min(distance[i][j], distance[i - 2][j - 2] + 1);
    }
  }
  return distance[a.size()][b.size()];
}

// Without the group of "queue push", or the dashes of "--ttl".
std::string_view LastWord(std::string_view name) {
  if (name.starts_with("--")) return name.substr(2);
  return name.substr(name.rfind(' ') + 1);
}

// The known names that need the fewest edits, if those are few. Otherwise those that it begins.
Names Closest(std::string_view typed, std::span<const std::string_view> known) {
  constexpr std::size_t kShortWordBytes = 4;
  constexpr std::size_t kShortestBeginning = 3;
  const std::size_t word_bytes = LastWord(typed).size();
  std::size_t most_edits = word_bytes <= kShortWordBytes ? 1 : 2;
  Names closest;
  Names begun;
  for (const std::string_view name : known) {
    if (word_bytes >= kShortestBeginning && name.starts_with(typed)) begun.push_back(name);
    if (typed.size() > name.size() + most_edits) continue;
    const std::size_t edits = EditDistance(typed, name);
    if (edits > most_edits) continue;
    if (edits < most_edits) closest.clear();
    most_edits = edits;
    closest.push_back(name);
  }
  return closest.empty() ? begun : closest;
}

std::string DidYouMean(const Names& names) {
  std::string text;
  for (const std::string_view name : names) {
    text += fmt::format("{}`{}`", text.empty() ? "; did you mean " : " or ", name);
  }
  return text.empty() ? "" : text + "?";
}

}  // namespace

std::string SuggestCommand(std::string_view typed) {
  const std::string name = absl::AsciiStrToLower(std::string(typed));
  for (const Synonyms& synonyms : kSynonyms) {
    if (Includes(synonyms.typed, name)) return DidYouMean({synonyms.meant});
  }
  const bool in_group = name.find(' ') != name.npos;
  Names known;
  Names lacking_their_group;
  for (const Command& command : AllCommands()) {
    if (LastWord(command.name) == name) lacking_their_group.push_back(command.name);
    const std::string_view first_word = command.name.substr(0, command.name.find(' '));
    const std::string_view candidate = in_group ? command.name : first_word;
    if (!Includes(known, candidate)) known.push_back(candidate);
  }
  if (!lacking_their_group.empty()) return DidYouMean(lacking_their_group);
  return SuggestSpelling(name, known);
}

std::string SuggestSpelling(std::string_view typed, std::span<const std::string_view> known) {
  return DidYouMean(Closest(typed, known));
}

void WarnIfMeantAsCommand(std::string_view command, std::string_view first_argument) {
  for (const FalseSubcommand& mistake : kFalseSubcommands) {
    if (!Includes(mistake.commands, command) || !Includes(mistake.words, first_argument)) continue;
    PrintMessage(fmt::format("{} is taken as a name, since `{}` has no subcommands; {}",
                             Quote(first_argument), command, mistake.advice));
  }
}

}  // namespace coppice::cli
