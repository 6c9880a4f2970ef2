#include "client/cli/words.h"

#include <fmt/core.h>

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::string_view kBlanks = " \t\r\n";

// Abseil, like C, lets \x take any number of digits. A shell takes two, so \x00a is two bytes.
absl::Status Unescape(std::string_view text, std::string& word) {
  while (!text.empty()) {
    std::size_t end = 0;
    while (end < text.size() && !text.substr(end).starts_with("\\x")) {
      end += text[end] == '\\' ? 2 : 1;
    }
    end = std::min(end + 4, text.size());
    std::string bytes;
    if (!absl::CUnescape(std::string(text.substr(0, end)), &bytes)) {
      return absl::InvalidArgumentError("$'...' has an unknown escape");
    }
    word += bytes;
    text.remove_prefix(end);
  }
  return absl::OkStatus();
}

// Moves the quoted text at the start of `rest` to `word`.
absl::Status TakeQuoted(std::string_view& rest, std::string& word) {
  const bool c_escapes = rest.starts_with('$');
  if (c_escapes) rest.remove_prefix(1);
  const char quote = rest[0];
  std::size_t end = 1;
  while (end < rest.size() && rest[end] != quote) {
    end += rest[end] == '\\' && (c_escapes || quote == '"') ? 2 : 1;
  }
  if (end >= rest.size()) {
    return absl::InvalidArgumentError(fmt::format("the quote {} is not closed", quote));
  }
  const std::string_view text = rest.substr(1, end - 1);
  rest.remove_prefix(end + 1);
  if (c_escapes) return Unescape(text, word);
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (quote == '"' && text[i] == '\\' && text.substr(i + 1, 1).find_first_of("\"\\$`") == 0) ++i;
    word += text[i];
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<std::string>> SplitWords(std::string_view line) {
  std::vector<std::string> words;
  while (true) {
    line.remove_prefix(std::min(line.find_first_not_of(kBlanks), line.size()));
    if (line.empty() || line[0] == '#') return words;
    std::string& word = words.emplace_back();
    while (!line.empty() && kBlanks.find(line[0]) == kBlanks.npos) {
      if (line[0] == '\'' || line[0] == '"' || line.starts_with("$'")) {
        if (absl::Status status = TakeQuoted(line, word); !status.ok()) return status;
        continue;
      }
      if (line[0] == '\\') line.remove_prefix(1);
      if (line.empty()) return absl::InvalidArgumentError("the line ends with a backslash");
      word += line[0];
      line.remove_prefix(1);
    }
  }
}

std::string QuoteWord(std::string_view word) {
  const std::string escaped = Escape(word);
  if (escaped != word || word.find('\'') != word.npos) {
    return fmt::format("$'{}'", absl::StrReplaceAll(escaped, {{"'", "\\'"}}));
  }
  return word.empty() || word.find_first_of(" \"#") != word.npos ? fmt::format("'{}'", escaped)
                                                                 : escaped;
}

}  // namespace coppice::cli
