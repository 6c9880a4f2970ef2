#include "server/redis/inline_command.h"

#include <absl/strings/ascii.h>

#include <charconv>

namespace coppice::redis {
namespace {

char TakeByte(std::string_view& rest) {
  const char c = rest.front();
  rest.remove_prefix(1);
  return c;
}

// Removes what follows a backslash, and returns the byte that it stands for.
char TakeEscape(std::string_view& rest) {
  constexpr size_t kHexEscapeBytes = 3;  // As in x7f.
  if (rest[0] == 'x' && rest.size() >= kHexEscapeBytes) {
    const char* const end = rest.data() + kHexEscapeBytes;
    unsigned char byte = 0;
    if (std::from_chars(rest.data() + 1, end, byte, 16).ptr == end) {
      rest.remove_prefix(kHexEscapeBytes);
      return static_cast<char>(byte);
    }
  }
  const char c = TakeByte(rest);
  switch (c) {
    case 'n':
      return '\n';
    case 'r':
      return '\r';
    case 't':
      return '\t';
    case 'b':
      return '\b';
    case 'a':
      return '\a';
    default:
      return c;
  }
}

bool AtEndOfWord(std::string_view rest) { return rest.empty() || absl::ascii_isspace(rest[0]); }

// Copies up to the closing quote. Within single quotes, only a single quote can be escaped. Returns
// the end of the copy, or null if the quote is not closed.
char* TakeQuoted(std::string_view& rest, char quote, char* out) {
  while (!rest.empty()) {
    const char c = TakeByte(rest);
    if (c == quote) return out;
    const bool escapes = c == '\\' && !rest.empty() && (quote == '"' || rest[0] == '\'');
    *out = escapes ? TakeEscape(rest) : c;
    ++out;
  }
  return nullptr;
}

// Copies one word to `out`, which is never ahead of `rest`. Returns the end of the copy, or null
// if the word's quotes are wrong.
char* TakeWord(std::string_view& rest, char* out) {
  while (!AtEndOfWord(rest)) {
    const char c = TakeByte(rest);
    if (c == '"' || c == '\'') {
      char* const end = TakeQuoted(rest, c, out);
      return AtEndOfWord(rest) ? end : nullptr;
    }
    *out = c;
    ++out;
  }
  return out;
}

}  // namespace

bool SplitInlineCommand(std::span<char> line, Words& words) {
  std::string_view rest(line.data(), line.size());
  while (!rest.empty()) {
    if (absl::ascii_isspace(rest[0])) {
      rest.remove_prefix(1);
      continue;
    }
    char* const begin = line.last(rest.size()).data();
    char* const end = TakeWord(rest, begin);
    if (end == nullptr) return false;
    words.emplace_back(begin, end);
  }
  return true;
}

bool IsHttpRequestLine(std::string_view line) {
  constexpr std::string_view kExample = " HTTP/1.1";
  const absl::string_view stripped = absl::StripAsciiWhitespace({line.data(), line.size()});
  const size_t version = stripped.rfind(" HTTP/");
  return version != absl::string_view::npos && version + kExample.size() == stripped.size();
}

}  // namespace coppice::redis
