#include "storage/query/sql/lexer.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "storage/base/limits.h"
#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

constexpr std::array<std::string_view, 25> kKeywords = {
    "AND",    "AS",    "ASC",    "BETWEEN", "BY",     "DESC", "DISTINCT", "ESCAPE", "FALSE",
    "FROM",   "GROUP", "HAVING", "IN",      "IS",     "LIKE", "LIMIT",    "NOT",    "NULL",
    "OFFSET", "OR",    "ORDER",  "REGEXP",  "SELECT", "TRUE", "WHERE"};

bool IsWordByte(unsigned char c) {
  return absl::ascii_isalnum(c) || c == '_' || c == '$' || c >= 0x80;
}
bool StartsCharacter(unsigned char c) { return (c & 0xC0) != 0x80; }

std::string_view SkipSpacesAndComments(std::string_view rest) {
  while (true) {
    rest.remove_prefix(std::min(rest.find_first_not_of(" \t\r\n\f"), rest.size()));
    if (rest.starts_with("\xEF\xBB\xBF") || rest.starts_with("\xC2\xA0")) {
      rest.remove_prefix(rest.front() == '\xC2' ? 2 : 3);
    } else if (rest.starts_with("--")) {
      rest.remove_prefix(std::min(rest.find_first_of("\r\n"), rest.size()));
    } else if (rest.starts_with("/*")) {
      rest.remove_prefix(std::min(rest.find("*/", 2), rest.size() - 2) + 2);
    } else {
      return rest;
    }
  }
}

Token QuotedToken(std::string_view rest) {
  const char quote = rest.front();
  size_t end = rest.find(quote, 1);
  while (end != rest.npos && rest.substr(end + 1).starts_with(quote))
    end = rest.find(quote, end + 2);
  if (end == rest.npos) return {Token::Kind::kUnclosed, rest};
  return {quote == '\'' ? Token::Kind::kString : Token::Kind::kQuotedName, rest.substr(0, end + 1)};
}

Token FirstToken(std::string_view rest) {
  if (rest.empty()) return {Token::Kind::kEnd, rest};
  if (rest[0] == '\'' || rest[0] == '"' || rest[0] == '`') return QuotedToken(rest);
  const bool number = absl::ascii_isdigit(rest[rest[0] == '.' && rest.size() > 1 ? 1 : 0]);
  size_t end = 0;
  const auto continues = [&](char c) {
    const bool signs_exponent =
        (c == '+' || c == '-') && end > 0 && absl::ascii_tolower(rest[end - 1]) == 'e';
    return IsWordByte(c) || (number && (c == '.' || signs_exponent));
  };
  while (end < rest.size() && continues(rest[end])) ++end;
  if (end > 0) return {number ? Token::Kind::kNumber : Token::Kind::kWord, rest.substr(0, end)};
  constexpr std::array<std::string_view, 6> kPairs = {"<=", ">=", "<>", "!=", "==", "||"};
  return {Token::Kind::kSymbol, rest.substr(0, std::ranges::count(kPairs, rest.substr(0, 2)) + 1)};
}

}  // namespace

absl::Status ErrorAt(std::string_view text, std::string_view place, std::string_view message) {
  constexpr size_t kShownBytes = 60;
  const std::string_view before(text.data(), place.data());
  const std::string_view line = before.substr(before.rfind('\n') + 1);
  size_t start = before.size() - std::min(line.size(), kShownBytes);
  while (start < before.size() && !StartsCharacter(text[start])) ++start;
  size_t end = std::min(
      {text.find_first_of("\r\n", before.size()), before.size() + kShownBytes, text.size()});
  while (end < text.size() && end > before.size() && !StartsCharacter(text[end])) --end;
  std::string shown(text.substr(start, end - start));
  std::ranges::replace_if(shown, absl::ascii_iscntrl, ' ');
  return absl::InvalidArgumentError(
      fmt::format("line {}, column {}: {}\n  {}\n  {:>{}}", std::ranges::count(before, '\n') + 1,
                  std::ranges::count_if(line, StartsCharacter) + 1, message, shown, '^',
                  std::ranges::count_if(before.substr(start), StartsCharacter) + 1));
}

std::string Token::Content() const {
  if (kind != Kind::kString && kind != Kind::kQuotedName) return std::string(text);
  std::string content;
  for (size_t i = 1; i + 1 < text.size(); i += text[i] == text[0] ? 2 : 1) content += text[i];
  return content;
}

Token Lexer::Next() {
  taken_end_ = token_.text.end();
  return std::exchange(token_, FirstToken(SkipSpacesAndComments({taken_end_, text_.end()})));
}

bool Lexer::At(std::string_view word) const {
  return std::ranges::equal(token_.text, word, {}, absl::ascii_toupper, absl::ascii_toupper);
}

absl::Status Lexer::Expect(std::string_view word) {
  if (Take(word)) return absl::OkStatus();
  return Expected(IsWordByte(word[0]) ? std::string(word) : fmt::format("\"{}\"", word));
}

bool Lexer::AtName() const {
  return token_.kind == Token::Kind::kQuotedName ||
         (token_.kind == Token::Kind::kWord &&
          std::ranges::none_of(kKeywords, [this](auto word) { return At(word); }));
}

absl::Status Lexer::Expected(std::string_view what) const {
  if (token_.kind == Token::Kind::kUnclosed)
    return Error(token_.text, "this quote is never closed");
  const bool keyword = token_.kind == Token::Kind::kWord && !AtName();
  return Error(token_.text,
               fmt::format("expected {}, but found {}{}", what, keyword ? "the keyword " : "",
                           token_.text.empty() ? "the end" : QuoteKey(token_.text)));
}

absl::Status Lexer::TakeSteps(JsonPath& path) {
  while (path.size() <= kMaxQueryDepth) {
    if (Take(".")) {
      if (!AtName() && token_.kind != Token::Kind::kWord) return Expected("a field's name");
      path.emplace_back(Next().Content());
    } else if (Take("[")) {
      size_t index = 0;
      const auto [end, error] = std::from_chars(token_.text.begin(), token_.text.end(), index);
      if (error != std::errc() || end != token_.text.end()) return Expected("an index from 0 up");
      Next();
      path.emplace_back(index);
      COPPICE_RETURN_IF_ERROR(Expect("]"));
    } else {
      return absl::OkStatus();
    }
  }
  return Error(token_.text, fmt::format("the path is more than {} steps deep", kMaxQueryDepth));
}

absl::StatusOr<JsonPath> ParsePath(std::string_view text) {
  COPPICE_RETURN_IF_ERROR(CheckSize("path", text, kMaxPathBytes));
  Lexer lexer(text);
  const bool built_in = lexer.At("_key") || lexer.At("_revision") || lexer.At("_size");
  if (!text.empty() && !built_in && !lexer.At("_value") &&
      text.find_first_of(".[\"`") == text.npos) {
    return JsonPath{std::string(text)};
  }
  JsonPath path;
  if (built_in || (!lexer.AtName() && lexer.token().kind != Token::Kind::kWord)) {
    return lexer.Expected("a field of the value, such as user.tags[0]");
  }
  if (!lexer.Take("_value")) path.emplace_back(lexer.Next().Content());
  COPPICE_RETURN_IF_ERROR(lexer.TakeSteps(path));
  if (path.empty() || lexer.token().kind != Token::Kind::kEnd)
    return lexer.Expected("\".\" or \"[\"");
  return path;
}

std::string FormatPath(const JsonPath& path) {
  std::string text = std::holds_alternative<size_t>(path.front()) ? "_value" : "";
  for (const auto& step : path) {
    const std::string* name = std::get_if<std::string>(&step);
    if (name == nullptr) {
      text += fmt::format("[{}]", std::get<size_t>(step));
      continue;
    }
    const Lexer lexer(*name);
    const bool plain = lexer.token().kind == Token::Kind::kWord && lexer.token().text == *name &&
                       lexer.AtName() && !name->starts_with('_');
    if (!text.empty()) text += '.';
    if (!plain) text += '"';
    for (const char c : *name) text.append(c == '"' ? 2 : 1, c);
    if (!plain) text += '"';
  }
  return text;
}

}  // namespace coppice::query
