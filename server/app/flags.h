// Turns the configuration file, the environment and the command line into a Config.
#pragma once

#include <variant>

#include "server/config/config.h"

namespace coppice::server {

// Reads the configuration file, then the environment, then the flags; a later one wins. After
// printing help, the version or a usage error, it returns the exit status instead.
std::variant<Config, int> ReadConfig(int argc, const char* const* argv);

}  // namespace coppice::server
