#include "server/app/flag_sources.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <re2/re2.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "server/config/settings_file.h"

namespace coppice::server {
namespace {

// For "log-level", this is "COPPICE_LOG_LEVEL".
std::string VariableOfFlag(const std::string& name) {
  return "COPPICE_" + absl::StrReplaceAll(absl::AsciiStrToUpper(name), {{"-", "_"}});
}

// Parses `= value`, where the value may be empty or in quotes, and a comment may follow. Returns
// nothing if the text is malformed.
std::optional<std::string> ParseAssignedValue(re2::StringPiece text) {
  static const RE2 kEmpty(R"(=\s*(?:#(?:\s.*)?)?)", RE2::Latin1);
  static const RE2 kDoubleQuoted(R"re(=\s*"([^"]*)"\s*(?:#.*)?)re", RE2::Latin1);
  static const RE2 kSingleQuoted(R"re(=\s*'([^']*)'\s*(?:#.*)?)re", RE2::Latin1);
  static const RE2 kPlain(R"(=\s*([^\s"'].*?)(?:\s+#.*)?)", RE2::Latin1);

  std::string value;
  if (RE2::FullMatch(text, kEmpty)) return value;
  if (RE2::FullMatch(text, kDoubleQuoted, &value)) return value;
  if (RE2::FullMatch(text, kSingleQuoted, &value)) return value;
  if (RE2::FullMatch(text, kPlain, &value)) return value;
  return std::nullopt;
}

// A line is `name = value` or a bare `name`, and the name may have underscores for its dashes.
// Returns nothing if the line is malformed.
std::optional<FlagSetting> ParseSettingLine(const SettingsLine& line) {
  static const RE2 kName(R"(([\w-]+)\s*)", RE2::Latin1);
  static const RE2 kNothingOrComment(R"((?:#.*)?)", RE2::Latin1);

  FlagSetting setting{.origin = line.origin};
  re2::StringPiece rest = line.text;
  if (!RE2::Consume(&rest, kName, &setting.name)) return std::nullopt;
  std::ranges::replace(setting.name, '_', '-');
  if (RE2::FullMatch(rest, kNothingOrComment)) return setting;

  setting.value = ParseAssignedValue(rest);
  if (!setting.value) return std::nullopt;
  return setting;
}

}  // namespace

bool IsSecurityFlag(std::string_view name) { return std::ranges::count(kSecurityFlags, name) > 0; }

std::vector<FlagSetting> ReadFlagsFromEnvironment(const CLI::App& app) {
  std::vector<FlagSetting> settings;
  for (const CLI::Option* option : app.get_options()) {
    const std::string& name = option->get_lnames().front();
    if (name == "help" || name == "version") continue;

    const std::string variable = VariableOfFlag(name);
    const char* value = std::getenv(variable.c_str());
    if (value == nullptr) continue;
    const bool counts_as_unset = *value == '\0' && !IsSecurityFlag(name);
    if (counts_as_unset) continue;

    settings.push_back({.origin = variable, .name = name, .value = value});
  }
  return settings;
}

std::vector<FlagSetting> ReadFlagsFromFile(const std::string& path) {
  const absl::StatusOr<std::vector<SettingsLine>> lines = ReadSettingsFile(path);
  if (!lines.ok()) throw CLI::FileError(std::string(lines.status().message()));

  std::vector<FlagSetting> settings;
  for (const SettingsLine& line : *lines) {
    std::optional<FlagSetting> setting = ParseSettingLine(line);
    if (!setting) {
      throw CLI::ValidationError(line.origin,
                                 "expected NAME = VALUE, with any quotes around the whole value");
    }
    if (setting->name == "config") {
      throw CLI::ValidationError(line.origin, "one file cannot name another");
    }
    settings.push_back(std::move(*setting));
  }
  return settings;
}

}  // namespace coppice::server
