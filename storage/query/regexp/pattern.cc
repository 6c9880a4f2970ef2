#include "storage/query/regexp/pattern.h"

#include <absl/strings/numbers.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <utility>

namespace coppice::query {
namespace {

// The flags that can change whether there is a match. Each lasts until the end of its group.
struct PatternFlags {
  // `letters` is such as "im-s", where the flags after the "-" are turned off.
  void Set(std::string_view letters) {
    bool turns_on = true;
    for (const char letter : letters) {
      if (letter == '-') turns_on = false;
      if (letter == 'i') ignores_case = turns_on;
      if (letter == 'm') multiline = turns_on;
      if (letter == 's') dot_matches_newline = turns_on;
    }
  }

  bool ignores_case = false;
  bool multiline = false;
  bool dot_matches_newline = false;
};

std::string CharacterClassSyntax() {
  // [:alpha:], \d, \pL or \p{Greek}
  constexpr std::string_view kNamedClass = R"(\[:\^?[a-z]+:\]|\\[dswDSW]|\\[pP](?:\{[^}]*\}|.))";
  // \x{e9}, \x61, \141, \n or a
  constexpr std::string_view kSingle = R"((?:\\x\{[^}]*\}|\\x..|\\[0-7]{1,3}|\\.|[^\]]))";
  const std::string range_end = fmt::format("(?:-{})?", kSingle);

  // A "]" that comes first is a member, and does not close the class.
  const std::string leading_bracket = fmt::format(R"((?:\]{})?)", range_end);
  const std::string members = fmt::format("(?:{}|{}{})*", kNamedClass, kSingle, range_end);
  return fmt::format(R"((?s)(\[\^?{}{}\]))", leading_bracket, members);
}

// The tokens of RE2's syntax. The pattern is known to be valid, so these only have to find where
// each token ends.
struct PatternTokens {
  // (?i-s). It captures the flags.
  const RE2 flag_change{R"(\(\?([imsU-]*)\))"};
  // "(", "(?i:" or "(?P<name>". It captures the flags.
  const RE2 group_start{R"(\((?:\?([imsU-]*):|\?P?<[^>]*>)?)"};
  // *, + or ?, perhaps lazy. It captures the sign.
  const RE2 repetition_sign{R"(([*+?])\??)"};
  // {2}, {2,} or {2,5}, perhaps lazy. Of the last it captures "2", ",5" and "5".
  const RE2 repetition_count{R"(\{(0|[1-9]\d{0,3})(,(0|[1-9]\d{0,3})?)?\}\??)"};

  // Each of these captures the whole token.
  const RE2 character_class{CharacterClassSyntax()};
  const RE2 escape{R"((?s)(\\[pPx]\{[^}]*\}|\\[pP].|\\x..|\\[0-7]{1,3}|\\.))"};
  const RE2 any_character{"(?s)(.)"};
};

// ParseGroup and ParseItem recurse once for each open group, which the pattern's length bounds.
class PatternParser {
 public:
  explicit PatternParser(std::string_view pattern) : rest_(pattern.data(), pattern.size()) {}

  // Parses up to the end of the pattern, or up to and including the ")" that ends the group.
  PatternNode ParseGroup(PatternFlags flags) {
    PatternNode group{.kind = PatternNode::Kind::kAlternatives};
    group.children.emplace_back();
    while (!rest_.empty()) {
      if (TryTake(")")) break;
      if (TryTake("|")) {
        group.children.emplace_back();
      } else {
        PatternNode& alternative = group.children.back();
        ParseItem(flags, alternative.children);
      }
    }
    return group;
  }

  bool saw_any_byte_escape() const { return saw_any_byte_escape_; }

 private:
  using Sequence = std::vector<PatternNode>;

  static const PatternTokens& Tokens() {
    static const PatternTokens kTokens;
    return kTokens;
  }

  static PatternNode CharacterNode(const std::string& pattern, const PatternFlags& flags) {
    return {.kind = PatternNode::Kind::kCharacter,
            .character_pattern = flags.ignores_case ? "(?i)" + pattern : pattern};
  }

  void ParseItem(PatternFlags& flags, Sequence& sequence) {
    std::string letters;
    if (RE2::Consume(&rest_, Tokens().flag_change, &letters)) {
      flags.Set(letters);
    } else if (RE2::Consume(&rest_, Tokens().group_start, &letters)) {
      PatternFlags inner_flags = flags;
      inner_flags.Set(letters);
      sequence.push_back(ParseGroup(inner_flags));
    } else {
      ParseItemWithoutParentheses(flags, sequence);
    }
  }

  void ParseItemWithoutParentheses(const PatternFlags& flags, Sequence& sequence) {
    if (std::optional<PatternNode> repetition = TryTakeRepetition()) {
      RepeatLastItem(*std::move(repetition), sequence);
    } else if (const std::optional<Assertion> assertion = TryTakeAssertion(flags)) {
      sequence.push_back({.kind = PatternNode::Kind::kAssertion, .assertion = *assertion});
    } else if (TryTake("\\Q")) {
      ParseQuotedText(flags, sequence);
    } else if (TryTake("\\C")) {
      saw_any_byte_escape_ = true;
    } else {
      sequence.push_back(CharacterNode(TakeCharacterPattern(flags), flags));
    }
  }

  static void RepeatLastItem(PatternNode repetition, Sequence& sequence) {
    // The item may be a `\C`, which has no node.
    if (sequence.empty()) return;
    repetition.children.push_back(std::move(sequence.back()));
    sequence.back() = std::move(repetition);
  }

  // After `\Q`, every character stands for itself until `\E` or the end of the pattern.
  void ParseQuotedText(const PatternFlags& flags, Sequence& sequence) {
    while (!rest_.empty()) {
      if (TryTake("\\E")) break;
      sequence.push_back(CharacterNode(TakeLiteral(), flags));
    }
  }

  // The node that it returns has no child yet.
  std::optional<PatternNode> TryTakeRepetition() {
    PatternNode repetition{.kind = PatternNode::Kind::kRepetition};

    std::string sign;
    if (RE2::Consume(&rest_, Tokens().repetition_sign, &sign)) {
      if (sign == "+") repetition.min_count = 1;
      if (sign == "?") repetition.max_count = 1;
      return repetition;
    }

    std::string from_comma;
    std::string max_digits;
    const bool has_count = RE2::Consume(&rest_, Tokens().repetition_count, &repetition.min_count,
                                        &from_comma, &max_digits);
    if (!has_count) return std::nullopt;

    int max_count = 0;
    if (from_comma.empty()) {
      repetition.max_count = repetition.min_count;
    } else if (absl::SimpleAtoi(max_digits, &max_count)) {
      repetition.max_count = max_count;
    }
    return repetition;
  }

  std::optional<Assertion> TryTakeAssertion(const PatternFlags& flags) {
    if (TryTake("^")) return flags.multiline ? Assertion::kLineStart : Assertion::kTextStart;
    if (TryTake("$")) return flags.multiline ? Assertion::kLineEnd : Assertion::kTextEnd;
    if (TryTake("\\A")) return Assertion::kTextStart;
    if (TryTake("\\z")) return Assertion::kTextEnd;
    if (TryTake("\\b")) return Assertion::kWordBoundary;
    if (TryTake("\\B")) return Assertion::kNoWordBoundary;
    return std::nullopt;
  }

  // Takes an item that matches one character, and returns it as a pattern of its own.
  std::string TakeCharacterPattern(const PatternFlags& flags) {
    if (TryTake(".")) return flags.dot_matches_newline ? "(?s:.)" : ".";

    std::string token;
    if (RE2::Consume(&rest_, Tokens().character_class, &token)) return token;
    if (RE2::Consume(&rest_, Tokens().escape, &token)) return token;
    return TakeLiteral();
  }

  // Takes one character, and returns a pattern that matches just that.
  std::string TakeLiteral() {
    std::string character;
    const bool is_valid_utf8 = RE2::Consume(&rest_, Tokens().any_character, &character);
    if (!is_valid_utf8) rest_.remove_prefix(1);
    return RE2::QuoteMeta(character);
  }

  bool TryTake(std::string_view token) {
    if (!std::string_view(rest_.data(), rest_.size()).starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  re2::StringPiece rest_;
  bool saw_any_byte_escape_ = false;
};

}  // namespace

absl::StatusOr<PatternNode> ParsePattern(std::string_view pattern) {
  PatternParser parser(pattern);
  PatternNode root = parser.ParseGroup(PatternFlags());
  if (parser.saw_any_byte_escape()) {
    return absl::InvalidArgumentError(
        "\\C works only in a short search with a small regular expression; use (?s:.)");
  }
  return root;
}

}  // namespace coppice::query
