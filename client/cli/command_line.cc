#include "client/cli/command_line.h"

#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <utility>

#include "client/cli/io/text.h"
#include "client/cli/suggestions.h"

namespace coppice::cli {
namespace {

using Count = Parameter::Count;
using Type = Parameter::Type;

bool TakesValue(std::span<const Parameter> parameters, std::string_view word) {
  return std::ranges::any_of(parameters, [&](const Parameter& parameter) {
    return parameter.IsCalled(word) && parameter.type != Type::kFlag;
  });
}

CLI::Option* Declare(CLI::App& app, const Parameter& parameter, std::size_t words) {
  std::string names(parameter.name);
  if (!parameter.short_name.empty()) names += fmt::format(",{}", parameter.short_name);
  if (parameter.type == Type::kFlag) return app.add_flag(names)->disable_flag_override();
  CLI::Option* option = app.add_option(names)->take_all();
  // CLI11's own lists would read the one key "[a,b]" as two. A count that is never reached takes
  // every word as it is.
  if (parameter.count == Count::kAny && !parameter.option()) {
    option->expected(static_cast<int>(words) + 1);
  }
  return option;
}

absl::Status UnknownOption(const std::string& word, std::span<const std::string_view> known) {
  std::string ending = SuggestSpelling(word.substr(0, word.find('=')), known);
  ending += ending.empty() ? "; an" : " An";
  return absl::InvalidArgumentError(fmt::format(
      "unknown option {}{} argument that begins with - goes after --", Quote(word), ending));
}

struct DeclaredParameter {
  const Parameter* parameter;
  CLI::Option* option;
};

// A command's words, in the form that CLI11 reads correctly.
struct PreparedWords {
  // CLI11 takes words from the back.
  std::vector<std::string> reversed;
  // Whether a "--" ends the options. One that is an option's value does not.
  bool has_end_of_options = false;
};

absl::StatusOr<PreparedWords> PrepareWords(std::span<const std::string> words,
                                           std::span<const Parameter> parameters,
                                           std::span<const Parameter> options) {
  const auto takes_value = [&](std::string_view word) {
    return TakesValue(parameters, word) || TakesValue(options, word);
  };

  std::vector<std::string> prepared;
  bool options_ended = false;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const std::string& word = words[i];
    prepared.push_back(word);
    if (word == "--") options_ended = true;
    if (options_ended) continue;

    if (takes_value(word)) {
      ++i;
      if (i == words.size()) return absl::InvalidArgumentError(word + " needs a value");
      prepared.push_back(words[i]);
    } else if (word.ends_with('=') && takes_value(word.substr(0, word.size() - 1))) {
      // After "--prefix=", CLI11 would take the next word as the value. So it gets "--prefix" and
      // an empty word.
      prepared.back().pop_back();
      prepared.emplace_back();
    }
  }
  std::ranges::reverse(prepared);
  return PreparedWords{.reversed = std::move(prepared), .has_end_of_options = options_ended};
}

// The error for a word that no parameter has taken.
absl::Status LeftOverWord(const std::string& word, std::span<const DeclaredParameter> declared) {
  const bool looks_like_option = word.starts_with('-') && word != "-" && word != "--";
  if (!looks_like_option) {
    return absl::InvalidArgumentError(fmt::format("unexpected argument {}", Quote(word)));
  }
  std::vector<std::string_view> option_names;
  for (const auto& [parameter, option] : declared) {
    if (parameter->option()) option_names.push_back(parameter->name);
  }
  return UnknownOption(word, option_names);
}

// Fails if a parameter is given too often, or is required and missing.
absl::Status CheckCounts(const Arguments& arguments, std::span<const Parameter> parameters) {
  for (const Parameter& parameter : parameters) {
    if (parameter.count != Count::kAny && arguments.All(parameter.name).size() > 1) {
      return absl::InvalidArgumentError(fmt::format("{} is given twice", parameter.name));
    }
    const bool is_missing = parameter.count == Count::kRequired && !arguments.Has(parameter.name);
    if (is_missing && !arguments.Has("--help")) {
      return absl::InvalidArgumentError(fmt::format("{} is missing", parameter.name));
    }
  }
  return absl::OkStatus();
}

}  // namespace

std::span<const Parameter> GlobalOptions() {
  static const std::vector<Parameter> kOptions = {
      {"--address",
       "The server's HOST:PORT or unix:PATH (COPPICE_ADDRESS; default 127.0.0.1:7450)"},
      {.name = "--keyspace",
       .help = "The keyspace or snapshot to use (default: default)",
       .type = Type::kKeyspace,
       .short_name = "-k"},
      {"--json", "Print one JSON object a line", Type::kFlag},
      {.name = "--timeout",
       .help = "The longest wait for each answer or page (default 30s)",
       .type = Type::kDuration,
       .choices = {"never"}},
      {"--token", "For a server that wants one; best given as COPPICE_TOKEN"},
      {"--tls", "Use TLS, trusting the system's authorities (COPPICE_TLS=1)", Type::kFlag},
      {"--tls-ca", "Use TLS, trusting this authority (COPPICE_TLS_CA)", Type::kFile},
      {"--tls-cert", "This client's certificate (COPPICE_CLIENT_CERT)", Type::kFile},
      {"--tls-key", "Its private key (COPPICE_CLIENT_KEY)", Type::kFile},
      {.name = "--help", .help = "Print this help", .type = Type::kFlag, .short_name = "-h"},
      {"--version", "Print this program's version", Type::kFlag},
  };
  return kOptions;
}

bool IsGroup(std::string_view name) {
  return std::ranges::any_of(AllCommands(), [&](const Command& command) {
    return command.name.starts_with(std::string(name) + " ");
  });
}

// Commands are not CLI11's subcommands, which give some words (such as "++") a meaning wherever
// they stand, and lose track of "--". Each command is parsed as a program of its own.
CommandLine FindCommand(std::span<const std::string> words) {
  CommandLine line;
  std::size_t next = 0;
  while (next < words.size() && words[next] != "--" && (line.name.empty() || IsGroup(line.name))) {
    const std::string& word = words[next++];
    if (word.starts_with('-') || word.empty()) {
      line.rest.push_back(word);
      if (next < words.size() && TakesValue(GlobalOptions(), word)) {
        line.rest.push_back(words[next++]);
      }
    } else if (word == "help") {
      line.rest.emplace_back("--help");
    } else {
      line.name += (line.name.empty() ? "" : " ") + word;
    }
  }
  line.rest.insert(line.rest.end(), words.begin() + next, words.end());
  const auto found = std::ranges::find(AllCommands(), line.name, &Command::name);
  if (found != AllCommands().end()) line.command = &*found;
  return line;
}

absl::StatusOr<Arguments> ParseArguments(std::span<const std::string> words,
                                         std::span<const Parameter> parameters,
                                         std::span<const Parameter> options) {
  CLI::App app;
  app.set_help_flag();
  app.allow_extras();
  std::vector<DeclaredParameter> declared;
  for (const Parameter& parameter : parameters) {
    declared.push_back({&parameter, Declare(app, parameter, words.size())});
  }
  for (const Parameter& option : options) {
    declared.push_back({&option, Declare(app, option, words.size())});
  }

  absl::StatusOr<PreparedWords> prepared = PrepareWords(words, parameters, options);
  if (!prepared.ok()) return prepared.status();
  try {
    app.parse(std::move(prepared->reversed));
  } catch (const CLI::ParseError& error) {
    return absl::InvalidArgumentError(error.what());
  }

  // CLI11 counts the "--" that ended the options among the words that are left over.
  std::vector<std::string> left_over = app.remaining();
  if (prepared->has_end_of_options && !left_over.empty() && left_over.front() == "--") {
    left_over.erase(left_over.begin());
  }
  if (!left_over.empty()) return LeftOverWord(left_over.front(), declared);

  Arguments arguments;
  for (const auto& [parameter, option] : declared) {
    for (const std::string& value : option->results()) {
      if (absl::Status status = arguments.Add(*parameter, value); !status.ok()) return status;
    }
  }
  if (absl::Status status = CheckCounts(arguments, parameters); !status.ok()) return status;
  return arguments;
}

}  // namespace coppice::cli
