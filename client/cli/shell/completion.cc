#include "client/cli/shell/completion.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "client/cli/command_line.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

using Words = std::vector<std::string>;

// The words that can follow `group` in a command's name.
Words NextNames(const std::string& group) {
  Words names;
  if (group.empty()) names = {"exit", "help", "use"};
  const std::string prefix = group.empty() ? "" : group + " ";
  for (const Command& command : AllCommands()) {
    if (!command.name.starts_with(prefix)) continue;
    const std::string_view rest = command.name.substr(prefix.size());
    names.emplace_back(rest.substr(0, rest.find(' ')));
  }
  return names;
}

Words Values(const Parameter& parameter, const std::string& typed, const NameSource& names) {
  Words values = names(parameter.type, typed);
  values.insert(values.end(), parameter.choices.begin(), parameter.choices.end());
  return values;
}

// How far a command's arguments have been typed.
struct TypedArguments {
  // The option whose value comes next, if there is one.
  const Parameter* awaited = nullptr;
  std::size_t positionals = 0;
};

TypedArguments ReadTypedArguments(const Words& words, const std::vector<Parameter>& parameters) {
  TypedArguments typed;
  for (const std::string& word : words) {
    if (typed.awaited != nullptr) {
      // This word is the option's value.
      typed.awaited = nullptr;
      continue;
    }
    const auto option = std::ranges::find_if(
        parameters, [&](const Parameter& parameter) { return parameter.IsCalled(word); });
    if (option == parameters.end()) {
      if (!word.starts_with("--")) ++typed.positionals;
    } else if (option->type != Parameter::Type::kFlag) {
      typed.awaited = &*option;
    }
  }
  return typed;
}

// The parameter that takes the positional argument with this index, or null if none does.
const Parameter* PositionalAt(std::size_t index, const std::vector<Parameter>& parameters) {
  for (const Parameter& parameter : parameters) {
    if (parameter.option()) continue;
    if (index == 0 || parameter.count == Parameter::Count::kAny) return &parameter;
    --index;
  }
  return nullptr;
}

// What could follow the words `before`. Some of it may not begin with `typed`.
Words Candidates(const Words& before, const std::string& typed, const NameSource& names) {
  if (before == Words{"use"}) return names(Parameter::Type::kKeyspace, typed);
  const CommandLine line = FindCommand(before);
  std::vector<Parameter> parameters(GlobalOptions().begin(), GlobalOptions().end());
  if (line.command != nullptr) {
    parameters.insert(parameters.end(), line.command->parameters.begin(),
                      line.command->parameters.end());
  }

  const TypedArguments arguments = ReadTypedArguments(line.rest, parameters);
  if (arguments.awaited != nullptr) return Values(*arguments.awaited, typed, names);
  if (!typed.starts_with('-')) {
    if (line.command == nullptr) return NextNames(line.name);
    const Parameter* positional = PositionalAt(arguments.positionals, parameters);
    if (positional != nullptr) return Values(*positional, typed, names);
  }

  Words options;
  for (const Parameter& parameter : parameters) {
    if (parameter.option()) options.emplace_back(parameter.name);
  }
  return options;
}

struct LineBeforeLastWord {
  Words words;
  std::size_t last_word_start = 0;
};

// The last word begins after the last space that stands between whole words. A space inside quotes
// or JSON does not, since the text before it cannot be split.
LineBeforeLastWord SplitBeforeLastWord(std::string_view line) {
  for (std::size_t start = line.size(); start > 0; --start) {
    if (line[start - 1] != ' ') continue;
    absl::StatusOr<Words> words = SplitWords(line.substr(0, start - 1));
    if (words.ok()) return {.words = *std::move(words), .last_word_start = start};
  }
  return {};
}

// Takes the quotes off a word whose last quote may still be open. Returns nothing if the word is
// malformed in another way.
std::optional<std::string> UnquoteUnfinished(std::string word) {
  // Here a bracket begins a key or a name, and need not be closed yet.
  if (word.starts_with('{') || word.starts_with('[')) word.insert(0, 1, '\\');
  for (const char* closing_quote : {"", "'", "\""}) {
    const absl::StatusOr<Words> words = SplitWords(word + closing_quote);
    if (words.ok()) return words->empty() ? "" : words->front();
  }
  return std::nullopt;
}

}  // namespace

Completion Complete(std::string_view line, const NameSource& names) {
  const LineBeforeLastWord before = SplitBeforeLastWord(line);
  const std::optional<std::string> typed =
      UnquoteUnfinished(std::string(line.substr(before.last_word_start)));
  if (!typed) return {};

  Words candidates = Candidates(before.words, *typed, names);
  std::erase_if(candidates, [&](const std::string& word) { return !word.starts_with(*typed); });
  std::ranges::sort(candidates);
  candidates.erase(std::unique(candidates.begin(), candidates.end()), candidates.end());
  return {.start = before.last_word_start, .candidates = std::move(candidates)};
}

}  // namespace coppice::cli
