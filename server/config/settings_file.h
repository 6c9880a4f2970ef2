// Splits into lines the files that people write by hand: the configuration and the tokens. What a
// line means is up to the caller.
#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <vector>

namespace coppice::server {

struct SettingsLine {
  // Where the line is, for error messages, such as "coppice.conf, line 3".
  std::string origin;
  // The line, without white space at its ends.
  std::string text;
};

// Returns the lines that are neither blank nor comments. The file is UTF-8, with any kind of line
// end. A character that only looks like a space or a quote is an error, unless it is in quotes or
// in a comment. No error quotes the file, which may hold secrets.
absl::StatusOr<std::vector<SettingsLine>> ReadSettingsFile(const std::string& path);

}  // namespace coppice::server
