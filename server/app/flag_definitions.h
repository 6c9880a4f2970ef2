// Declares the server's flags to CLI11: their names, their help, and how their values are parsed.
#pragma once

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <string>

#include "server/config/config.h"

namespace coppice::server {

// Afterwards, each parse of `app` writes the flags that it finds to `config`, and --config to
// `config_file`. The values that `config` has now are the defaults that --help shows.
void DefineFlags(CLI::App& app, Config& config, std::string& config_file);

}  // namespace coppice::server
