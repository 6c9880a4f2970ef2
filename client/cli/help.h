// The text of --help, which is built from the descriptions of the commands.
#pragma once

#include <string>
#include <string_view>

#include "client/cli/command.h"

namespace coppice::cli {

std::string CommandHelp(const Command& command);

// Lists a group's commands or, for an empty name, all.
std::string GroupHelp(std::string_view group);

}  // namespace coppice::cli
