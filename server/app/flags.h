// Turns the configuration file, the environment and the command line into a Config.
#pragma once

#include <variant>

#include "server/config/config.h"

namespace coppice::server {

// The command line wins over the environment, and that over the configuration file. If it has
// printed help, the version or a usage error, it returns the exit status instead of a Config.
std::variant<Config, int> ReadConfig(int argc, const char* const* argv);

}  // namespace coppice::server
