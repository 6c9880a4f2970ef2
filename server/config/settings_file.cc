#include "server/config/settings_file.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <fstream>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

absl::StatusOr<std::string> ReadText(const std::string& path) {
  std::ifstream file(path);
  std::string text;
  std::getline(file, text, '\0');
  if (file.good()) {
    return absl::InvalidArgumentError(path +
                                      " is not UTF-8 text; if it is UTF-16, save it as UTF-8");
  }
  if (file.eof()) return text;
  return absl::InvalidArgumentError(fmt::format("cannot read {}: {}", path, std::strerror(errno)));
}

// A line end that went unseen would make the rest of the file part of a comment.
std::string WithPlainLineEnds(const std::string& text) {
  return absl::StrReplaceAll(
      text, {{"\r\n", "\n"}, {"\r", "\n"}, {"\u0085", "\n"}, {"\u2028", "\n"}, {"\u2029", "\n"}});
}

// Word processors and web pages put these in.
absl::Status CheckForLookalikes(const SettingsLine& line) {
  struct Lookalike {
    RE2 pattern;
    const char* complaint;
  };
  static const std::array<Lookalike, 4> kLookalikes = {{
      {R"([\x{A0}\x{2007}\x{202F}])", "a no-break space; type a plain space in its place"},
      {R"([^\P{Zs} ])", "a typographic space; type a plain space in its place"},
      {R"([\x{200B}\x{200E}\x{200F}\x{2060}\x{FEFF}])", "an invisible character; type it anew"},
      {R"((^|[\s=])[\x{2018}-\x{201F}])", "a curly quote; type a straight one in its place"},
  }};
  static const RE2 kQuotedOrComment(R"("[^"]*"|'[^']*'|\s#.*)", RE2::Latin1);
  std::string bare = line.text;
  RE2::GlobalReplace(&bare, kQuotedOrComment, "");
  for (const Lookalike& lookalike : kLookalikes) {
    if (!RE2::PartialMatch(bare, lookalike.pattern)) continue;
    return absl::InvalidArgumentError(
        fmt::format("{}: the line has {}", line.origin, lookalike.complaint));
  }
  static const RE2 kLatin1NoBreakSpace(R"((^|[\x00-\x7F])\xA0)", RE2::Latin1);
  if (!RE2::PartialMatch(bare, kLatin1NoBreakSpace)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      fmt::format("{}: the line has {}", line.origin, kLookalikes.front().complaint));
}

}  // namespace

absl::StatusOr<std::vector<SettingsLine>> ReadSettingsFile(const std::string& path) {
  COPPICE_ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  std::vector<SettingsLine> lines;
  size_t number = 0;
  for (absl::string_view line : absl::StrSplit(WithPlainLineEnds(text), '\n')) {
    ++number;
    line = absl::StripAsciiWhitespace(absl::StripPrefix(line, "\uFEFF"));
    if (line.empty() || line[0] == '#') continue;
    lines.push_back({fmt::format("{}, line {}", path, number), std::string(line)});
    COPPICE_RETURN_IF_ERROR(CheckForLookalikes(lines.back()));
  }
  return lines;
}

}  // namespace coppice::server
