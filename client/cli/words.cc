#include "client/cli/words.h"

#include <fmt/core.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::string_view kBlanks = " \t\r\n";

// Abseil, like C, lets \x take any number of digits. A shell takes two, so \x00a is two bytes.
absl::Status Unescape(std::string_view text, std::string& word) {
  constexpr std::size_t kHexEscapeBytes = 4;
  while (!text.empty()) {
    // Abseil gets one piece at a time, which ends after the two digits of the next \x.
    std::size_t end = 0;
    while (end < text.size() && !text.substr(end).starts_with("\\x")) {
      end += text[end] == '\\' ? 2 : 1;
    }
    end = std::min(end + kHexEscapeBytes, text.size());
    std::string bytes;
    if (!absl::CUnescape(std::string(text.substr(0, end)), &bytes)) {
      return absl::InvalidArgumentError("$'...' has an unknown escape");
    }
    word += bytes;
    text.remove_prefix(end);
  }
  return absl::OkStatus();
}

// Inside double quotes, as in a shell, a backslash escapes only a few characters. Before any other
// it stands for itself.
void AppendDoubleQuoted(std::string_view text, std::string& word) {
  constexpr std::string_view kEscapable = "\"\\$`";
  for (std::size_t i = 0; i < text.size(); ++i) {
    const bool next_is_escapable =
        i + 1 < text.size() && kEscapable.find(text[i + 1]) != kEscapable.npos;
    if (text[i] == '\\' && next_is_escapable) ++i;
    word += text[i];
  }
}

// Moves the quoted text at the start of `rest` to `word`.
absl::Status TakeQuoted(std::string_view& rest, std::string& word) {
  const bool c_escapes = rest.starts_with('$');
  if (c_escapes) rest.remove_prefix(1);
  const char quote = rest[0];
  const bool has_escapes = c_escapes || quote == '"';
  std::size_t end = 1;
  while (end < rest.size() && rest[end] != quote) {
    const bool escapes_next = has_escapes && rest[end] == '\\';
    end += escapes_next ? 2 : 1;
  }
  if (end >= rest.size()) {
    return absl::InvalidArgumentError(fmt::format("the quote {} is not closed", quote));
  }
  const std::string_view text = rest.substr(1, end - 1);
  rest.remove_prefix(end + 1);
  if (c_escapes) return Unescape(text, word);
  if (quote == '"') {
    AppendDoubleQuoted(text, word);
  } else {
    word += text;
  }
  return absl::OkStatus();
}

bool StartsWithBracket(std::string_view text) {
  return text.starts_with('{') || text.starts_with('[');
}

// Such as the key prefix {user, which has no quotes to lose.
bool IsNameAfterBracket(std::string_view text) {
  const std::string_view word = text.substr(0, text.find_first_of(kBlanks));
  return word.size() > 1 && absl::ascii_isalpha(word[1]) && word.find('"') == word.npos;
}

// The size of the JSON that `text` starts with. Zero: it is a plain word after all.
absl::StatusOr<std::size_t> MeasureJson(std::string_view text) {
  std::string closers;  // The innermost is last.
  bool in_string = false;
  bool has_string = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char byte = text[i];
    if (byte == '\\') {
      // Before any string, it shows that the word is escaped for a shell, as in {\"a\":1}.
      if (!has_string) return 0;
      ++i;
    } else if (byte == '"') {
      has_string = true;
      in_string = !in_string;
    } else if (in_string) {
      continue;
    } else if (byte == '{' || byte == '[') {
      closers += byte == '{' ? '}' : ']';
    } else if (byte == closers.back()) {
      closers.pop_back();
      if (closers.empty()) return i + 1;
    }
  }
  if (IsNameAfterBracket(text)) return 0;
  return absl::InvalidArgumentError(fmt::format(
      "the JSON {} is not closed on its line; if it is not JSON, put it in quotes", Quote(text)));
}

// Moves any JSON at the start of `rest` to `word`, with the "--option=" before it.
absl::Status TakeJson(std::string_view& rest, std::string& word) {
  std::size_t start = 0;
  if (rest.starts_with("--")) {
    const std::size_t name_end = rest.find_first_not_of("-abcdefghijklmnopqrstuvwxyz");
    if (name_end != rest.npos && rest[name_end] == '=') start = name_end + 1;
  }
  if (!StartsWithBracket(rest.substr(start))) return absl::OkStatus();
  const absl::StatusOr<std::size_t> size = MeasureJson(rest.substr(start));
  if (!size.ok()) return size.status();
  word += rest.substr(0, start + *size);
  rest.remove_prefix(start + *size);
  return absl::OkStatus();
}

// Moves the word at the start of `rest` to `word`, without its quotes and escapes.
absl::Status TakeShellWord(std::string_view& rest, std::string& word) {
  if (absl::Status status = TakeJson(rest, word); !status.ok()) return status;
  while (!rest.empty() && kBlanks.find(rest[0]) == kBlanks.npos) {
    if (rest[0] == '\'' || rest[0] == '"' || rest.starts_with("$'")) {
      if (absl::Status status = TakeQuoted(rest, word); !status.ok()) return status;
      continue;
    }
    if (rest[0] == '\\') rest.remove_prefix(1);
    if (rest.empty()) return absl::InvalidArgumentError("the line ends with a backslash");
    word += rest[0];
    rest.remove_prefix(1);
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
    if (absl::Status status = TakeShellWord(line, word); !status.ok()) return status;
  }
}

std::string QuoteWord(std::string_view word) {
  const std::string escaped = Escape(word);
  if (escaped != word || word.find('\'') != word.npos) {
    return fmt::format("$'{}'", absl::StrReplaceAll(escaped, {{"'", "\\'"}}));
  }
  const bool needs_quotes = word.empty() || word.find_first_of(" \"#{[") != word.npos;
  return needs_quotes ? fmt::format("'{}'", escaped) : escaped;
}

}  // namespace coppice::cli
