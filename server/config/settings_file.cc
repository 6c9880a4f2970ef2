#include "server/config/settings_file.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <cerrno>
#include <cstring>
#include <fstream>
#include <optional>
#include <string_view>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr const char* kByteOrderMark = "\uFEFF";

absl::StatusOr<std::string> ReadText(const std::string& path) {
  // This reads up to the first zero byte. UTF-8 text has none, whereas UTF-16 is full of them.
  std::ifstream file(path);
  std::string text;
  std::getline(file, text, '\0');

  const bool found_zero_byte = file.good();
  if (found_zero_byte) {
    return absl::InvalidArgumentError(path +
                                      " is not UTF-8 text; if it is UTF-16, save it as UTF-8");
  }
  if (!file.eof()) {
    return absl::InvalidArgumentError(
        fmt::format("cannot read {}: {}", path, std::strerror(errno)));
  }
  return text;
}

// Turns every kind of line end into "\n". If one were missed, the lines after a comment would
// silently become part of that comment.
std::string WithPlainLineEnds(const std::string& text) {
  return absl::StrReplaceAll(
      text, {{"\r\n", "\n"}, {"\r", "\n"}, {"\u0085", "\n"}, {"\u2028", "\n"}, {"\u2029", "\n"}});
}

// Looks for a character that cannot be seen, or that only looks like a space or a quote. Word
// processors and web pages put these in. Returns its description, with advice for the user.
std::optional<std::string_view> FindLookalike(const std::string& text) {
  static const RE2 kNoBreakSpace(R"([\x{A0}\x{2007}\x{202F}])");
  static const RE2 kTypographicSpace(R"([^\P{Zs} ])");
  static const RE2 kInvisibleCharacter(R"([\x{200B}\x{200E}\x{200F}\x{2060}\x{FEFF}])");
  static const RE2 kCurlyQuoteBeforeWord(R"((^|[\s=])[\x{2018}-\x{201F}])");
  // The byte A0 where it cannot be part of a UTF-8 character.
  static const RE2 kLatin1NoBreakSpace(R"((^|[\x00-\x7F])\xA0)", RE2::Latin1);
  constexpr std::string_view kAboutNoBreakSpace =
      "a no-break space; type a plain space in its place";

  if (RE2::PartialMatch(text, kNoBreakSpace)) return kAboutNoBreakSpace;
  if (RE2::PartialMatch(text, kTypographicSpace)) {
    return "a typographic space; type a plain space in its place";
  }
  if (RE2::PartialMatch(text, kInvisibleCharacter)) return "an invisible character; type it anew";
  if (RE2::PartialMatch(text, kCurlyQuoteBeforeWord)) {
    return "a curly quote; type a straight one in its place";
  }
  if (RE2::PartialMatch(text, kLatin1NoBreakSpace)) return kAboutNoBreakSpace;
  return std::nullopt;
}

// Quotes and comments may hold any character, so only the rest of the line is checked.
absl::Status CheckForLookalikes(const SettingsLine& line) {
  static const RE2 kQuotedOrComment(R"("[^"]*"|'[^']*'|\s#.*)", RE2::Latin1);
  std::string unquoted = line.text;
  RE2::GlobalReplace(&unquoted, kQuotedOrComment, "");

  const std::optional<std::string_view> lookalike = FindLookalike(unquoted);
  if (!lookalike) return absl::OkStatus();
  return absl::InvalidArgumentError(fmt::format("{}: the line has {}", line.origin, *lookalike));
}

}  // namespace

absl::StatusOr<std::vector<SettingsLine>> ReadSettingsFile(const std::string& path) {
  COPPICE_ASSIGN_OR_RETURN(const std::string text, ReadText(path));

  std::vector<SettingsLine> lines;
  size_t line_number = 0;
  for (absl::string_view line : absl::StrSplit(WithPlainLineEnds(text), '\n')) {
    ++line_number;
    line = absl::StripAsciiWhitespace(absl::StripPrefix(line, kByteOrderMark));
    if (line.empty() || line.front() == '#') continue;

    lines.push_back(
        {.origin = fmt::format("{}, line {}", path, line_number), .text = std::string(line)});
    COPPICE_RETURN_IF_ERROR(CheckForLookalikes(lines.back()));
  }
  return lines;
}

}  // namespace coppice::server
