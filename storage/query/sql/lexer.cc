#include "storage/query/sql/lexer.h"

#include <absl/strings/ascii.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "storage/base/limits.h"
#include "storage/query/sql/dialect.h"
#include "storage/query/sql/syntax_error.h"
#include "storage/query/sql/text.h"
#include "storage/query/utf8.h"

namespace coppice::query {
namespace {

constexpr std::string_view kAsciiSpaces = " \t\r\n\f";
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
constexpr std::string_view kNoBreakSpace = "\xC2\xA0";
constexpr std::string_view kLineCommentStart = "--";
constexpr std::string_view kBlockCommentStart = "/*";
constexpr std::string_view kBlockCommentEnd = "*/";

bool IsWordByte(char byte) {
  return absl::ascii_isalnum(byte) || byte == '_' || byte == '$' || !IsAsciiByte(byte);
}

// A comment that is never closed lasts to the end of the text.
size_t BlockCommentBytes(std::string_view rest) {
  const size_t end = rest.find(kBlockCommentEnd, kBlockCommentStart.size());
  return end == rest.npos ? rest.size() : end + kBlockCommentEnd.size();
}

std::string_view SkipSpacesAndComments(std::string_view rest) {
  while (true) {
    rest.remove_prefix(std::min(rest.find_first_not_of(kAsciiSpaces), rest.size()));
    if (rest.starts_with(kByteOrderMark)) {
      rest.remove_prefix(kByteOrderMark.size());
    } else if (rest.starts_with(kNoBreakSpace)) {
      rest.remove_prefix(kNoBreakSpace.size());
    } else if (rest.starts_with(kLineCommentStart)) {
      rest.remove_prefix(std::min(rest.find_first_of("\r\n"), rest.size()));
    } else if (rest.starts_with(kBlockCommentStart)) {
      rest.remove_prefix(BlockCommentBytes(rest));
    } else {
      return rest;
    }
  }
}

// Each Scan function returns the token that `rest` begins with.

// A doubled quote stands for the quote itself, and does not end the token.
Token ScanQuoted(std::string_view rest, Token::Kind kind) {
  const char quote = rest.front();
  size_t closing = rest.find(quote, 1);
  while (closing != rest.npos && rest.substr(closing + 1).starts_with(quote)) {
    closing = rest.find(quote, closing + 2);
  }
  if (closing == rest.npos) return {.kind = Token::Kind::kUnclosedQuote, .text = rest};
  return {.kind = kind, .text = rest.substr(0, closing + 1)};
}

bool BeginsWithNumber(std::string_view rest) {
  if (rest.starts_with('.')) rest.remove_prefix(1);
  return !rest.empty() && absl::ascii_isdigit(rest.front());
}

bool ContinuesNumber(char previous, char byte) {
  const bool is_sign = byte == '+' || byte == '-';
  const bool is_sign_of_exponent = is_sign && absl::ascii_tolower(previous) == 'e';
  return IsWordByte(byte) || byte == '.' || is_sign_of_exponent;
}

Token ScanNumber(std::string_view rest) {
  size_t end = 1;
  while (end < rest.size() && ContinuesNumber(rest[end - 1], rest[end])) ++end;
  return {.kind = Token::Kind::kNumber, .text = rest.substr(0, end)};
}

Token ScanWord(std::string_view rest) {
  size_t end = 1;
  while (end < rest.size() && IsWordByte(rest[end])) ++end;
  return {.kind = Token::Kind::kWord, .text = rest.substr(0, end)};
}

Token ScanSymbol(std::string_view rest) {
  for (const std::string_view symbol : kTwoByteSymbols) {
    if (rest.starts_with(symbol)) {
      return {.kind = Token::Kind::kSymbol, .text = rest.substr(0, symbol.size())};
    }
  }
  return {.kind = Token::Kind::kSymbol, .text = rest.substr(0, 1)};
}

Token ScanToken(std::string_view rest) {
  if (rest.empty()) return {.kind = Token::Kind::kEnd, .text = rest};

  const char first = rest.front();
  if (first == '\'') return ScanQuoted(rest, Token::Kind::kString);
  if (first == '"' || first == '`') return ScanQuoted(rest, Token::Kind::kQuotedName);
  if (BeginsWithNumber(rest)) return ScanNumber(rest);
  if (IsWordByte(first)) return ScanWord(rest);
  return ScanSymbol(rest);
}

std::string DescribeToken(const Token& token) {
  if (token.kind == Token::Kind::kEnd) return "the end";
  if (IsKeyword(token.text)) return fmt::format("the keyword {}", QuoteKey(token.text));
  return QuoteKey(token.text);
}

}  // namespace

std::string Token::Unquoted() const {
  if (!is_quoted()) return std::string(text);

  const char quote = text.front();
  const std::string_view inside = text.substr(1, text.size() - 2);
  std::string unquoted;
  size_t next = 0;
  while (next < inside.size()) {
    unquoted += inside[next];
    const bool is_doubled = inside[next] == quote;
    next += is_doubled ? 2 : 1;
  }
  return unquoted;
}

Lexer::Lexer(std::string_view text)
    : text_(text), token_(ScanToken(SkipSpacesAndComments(text))), taken_end_(text.data()) {}

bool Lexer::At(std::string_view spelling) const {
  return EqualsIgnoringCase(token_.text, spelling);
}

bool Lexer::AtName() const {
  if (At(Token::Kind::kQuotedName)) return true;
  return At(Token::Kind::kWord) && !IsKeyword(token_.text);
}

Token Lexer::Take() {
  const Token taken = token_;
  taken_end_ = taken.text.end();
  const std::string_view rest(taken_end_, text_.end());
  token_ = ScanToken(SkipSpacesAndComments(rest));
  return taken;
}

bool Lexer::TryTake(std::string_view spelling) {
  if (!At(spelling)) return false;
  Take();
  return true;
}

absl::Status Lexer::Expect(std::string_view spelling) {
  if (TryTake(spelling)) return absl::OkStatus();
  if (IsWordByte(spelling.front())) return ExpectedError(spelling);
  return ExpectedError(fmt::format("\"{}\"", spelling));
}

absl::Status Lexer::ErrorAt(std::string_view place, std::string_view message) const {
  return SyntaxErrorAt(text_, place, message);
}

absl::Status Lexer::ExpectedError(std::string_view what) const {
  if (At(Token::Kind::kUnclosedQuote)) return ErrorAt(token_.text, "this quote is never closed");
  return ErrorAt(token_.text,
                 fmt::format("expected {}, but found {}", what, DescribeToken(token_)));
}

}  // namespace coppice::query
