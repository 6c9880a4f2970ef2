// Reads the files that people write by hand: the configuration and the tokens.
#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <vector>

namespace coppice::server {

struct SettingsLine {
  std::string origin;  // Such as "coppice.conf, line 3".
  std::string text;    // Without spaces at its ends.
};

// The lines that are neither blank nor comments. The file is UTF-8, with any kind of line end. A
// character that only looks like a space or a quote is an error, unless it is in quotes or in a
// comment. No error quotes the file, which may hold secrets.
absl::StatusOr<std::vector<SettingsLine>> ReadSettingsFile(const std::string& path);

}  // namespace coppice::server
