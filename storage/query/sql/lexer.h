#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <string_view>
#include <vector>

#include "storage/state/json/path.h"

namespace coppice::query {

// Its message names the place, and shows the line with a mark under it. `place` is part of `text`.
absl::Status ErrorAt(std::string_view text, std::string_view place, std::string_view message);

struct Token {
  enum class Kind { kEnd, kWord, kQuotedName, kString, kNumber, kSymbol, kUnclosed };

  // Without its quotes.
  std::string Content() const;

  Kind kind = Kind::kEnd;
  std::string_view text;
};

class Lexer {
 public:
  explicit Lexer(std::string_view text) : text_(text) { Next(); }

  const Token& token() const { return token_; }
  Token Next();
  // From `first` to the end of the token before the present one.
  std::string_view Since(const Token& first) const { return {first.text.data(), taken_end_}; }

  // Whether the token is this keyword, in any letter case, or this symbol.
  bool At(std::string_view word) const;
  bool Take(std::string_view word) { return At(word) && (Next(), true); }
  absl::Status Expect(std::string_view word);
  // A quoted name, or a word that is not a keyword.
  bool AtName() const;

  absl::Status Error(std::string_view place, std::string_view message) const {
    return ErrorAt(text_, place, message);
  }
  absl::Status Expected(std::string_view what) const;

  // Adds the `.name` and `[index]` steps that follow.
  absl::Status TakeSteps(JsonPath& path);

 private:
  std::string_view text_;
  Token token_{.text = text_.substr(0, 0)};
  const char* taken_end_ = nullptr;
};

// A path as a query has it. A name that needs quotes may also stand alone without them.
absl::StatusOr<JsonPath> ParsePath(std::string_view text);
std::string FormatPath(const JsonPath& path);

}  // namespace coppice::query
