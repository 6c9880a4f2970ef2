// Reads command lines, with CLI11.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/arguments.h"
#include "client/cli/command.h"

namespace coppice::cli {

// The options that go with every command, before or after it.
std::span<const Parameter> GlobalOptions();

struct CommandLine {
  // The command's name as far as it was given: perhaps none, a group's, or an unknown one.
  std::string name;
  // Null unless that is the whole name of a command.
  const Command* command = nullptr;
  // The other words.
  std::vector<std::string> rest;
};

CommandLine FindCommand(std::span<const std::string> words);

// Whether the names of commands begin with this word and go on.
bool IsGroup(std::string_view name);

// Reads words against a command's parameters and further options. With --help, which must be one
// of those, nothing is required.
absl::StatusOr<Arguments> ParseArguments(std::span<const std::string> words,
                                         std::span<const Parameter> parameters,
                                         std::span<const Parameter> options = {});

}  // namespace coppice::cli
