// Splits the text of a query into tokens, one at a time, as the parsers ask for them. Reading a
// token never fails: whatever makes no sense is left for a parser to refuse.
#pragma once

#include <absl/status/status.h>

#include <string>
#include <string_view>

namespace coppice::query {

struct Token {
  enum class Kind {
    kEnd,
    kWord,           // A keyword, or a name without quotes.
    kQuotedName,     // In double quotes or backticks.
    kString,         // In single quotes.
    kNumber,         // Anything that begins as a number does, even `12ab`.
    kSymbol,         // An operator, punctuation, or a byte that begins no other token.
    kUnclosedQuote,  // An opening quote and all the rest of the text.
  };

  bool is_quoted() const { return kind == Kind::kString || kind == Kind::kQuotedName; }

  // The text without the quotes around it, and with each doubled quote inside made single.
  std::string Unquoted() const;

  Kind kind = Kind::kEnd;
  // The token as it is written. It points into the lexer's text.
  std::string_view text;
};

// Wherever a function takes a `spelling`, that is a symbol, or a word in any letter case.
class Lexer {
 public:
  // The text must outlive the lexer and its tokens.
  explicit Lexer(std::string_view text);

  // The current token, which is the first that has not been taken.
  const Token& token() const { return token_; }

  bool At(std::string_view spelling) const;
  bool At(Token::Kind kind) const { return token_.kind == kind; }
  // Whether the current token is a quoted name, or a word that is not a keyword.
  bool AtName() const;
  // Whether the current token follows the previous one with no space or comment between them.
  bool TouchesPreviousToken() const { return token_.text.data() == taken_end_; }

  // Returns the current token, and moves on to the next.
  Token Take();
  // Takes the current token if it has this spelling, and returns whether it did.
  bool TryTake(std::string_view spelling);
  // Takes the current token if it has this spelling, and fails if it has not.
  absl::Status Expect(std::string_view spelling);

  // The text from the start of `first` to the end of the last token that was taken.
  std::string_view TextSince(const Token& first) const { return {first.text.data(), taken_end_}; }

  // An error that points at `place`, which must be part of the lexer's text.
  absl::Status ErrorAt(std::string_view place, std::string_view message) const;
  // An error that says that `what` should stand where the current token does.
  absl::Status ExpectedError(std::string_view what) const;

 private:
  std::string_view text_;
  Token token_;
  const char* taken_end_ = nullptr;
};

}  // namespace coppice::query
