// Reads flags from the two places other than the command line: the environment and the
// configuration file. An error is thrown as a CLI::ParseError, like those of the command line.
#pragma once

#include <CLI/App.hpp>
#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace coppice::server {

// One flag, as it was given in one place.
struct FlagSetting {
  bool has_empty_value() const { return value.has_value() && value->empty(); }

  // Where it was given, for error messages: "COPPICE_SYNC", or "coppice.conf, line 3".
  std::string origin;
  // The flag's name, without the leading dashes.
  std::string name;
  // A line of the file may have only a name, as `in-memory` does.
  std::optional<std::string> value;
};

// Without these flags the server may be open to anybody. An empty value for one of them is most
// likely a secret that did not arrive, so it must not simply count as unset.
inline constexpr std::array<std::string_view, 6> kSecurityFlags = {
    "token", "auth-file", "tls-cert", "tls-key", "tls-client-ca", "config"};

bool IsSecurityFlag(std::string_view name);

// Looks up COPPICE_<FLAG> for each flag of `app`. An empty variable is left out, unless it is for a
// security flag.
std::vector<FlagSetting> ReadFlagsFromEnvironment(const CLI::App& app);

// Returns the file's settings in order. It does not check that there are such flags.
std::vector<FlagSetting> ReadFlagsFromFile(const std::string& path);

}  // namespace coppice::server
