#include "storage/query/regexp/regexp_program.h"

#include <absl/container/flat_hash_map.h>
#include <absl/strings/numbers.h>
#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <optional>
#include <utility>

namespace coppice::query {
namespace {

using Step = RegexpProgram::Step;

// More than RE2 fits in its memory.
constexpr size_t kMaxInstructions = 200'000;

struct PatternNode {
  enum class Kind { kSequence, kAlternatives, kRepetition, kCharacter, kAssertion };

  Kind kind = Kind::kSequence;
  std::vector<PatternNode> children;
  int least = 0;            // Of a repetition.
  std::optional<int> most;  // Of a repetition. Nothing: any number.
  std::string character;    // A pattern for RE2.
  Step assertion = Step::kAccept;
};

// Those that can change whether there is a match. They last until the end of their group.
struct PatternFlags {
  // `letters` is such as "im-s".
  void Set(std::string_view letters) {
    bool on = true;
    for (const char letter : letters) {
      if (letter == '-') on = false;
      if (letter == 'i') ignores_case = on;
      if (letter == 'm') multiline = on;
      if (letter == 's') dot_takes_newline = on;
    }
  }

  bool ignores_case = false;
  bool multiline = false;
  bool dot_takes_newline = false;
};

// The pattern is known to be valid, so these need only find where each token ends.
struct PatternTokens {
  static std::string CharacterClass() {
    const std::string named = R"(\[:\^?[a-z]+:\]|\\[dswDSW]|\\[pP](?:\{[^}]*\}|.))";
    const std::string single = R"((?:\\x\{[^}]*\}|\\x..|\\[0-7]{1,3}|\\.|[^\]]))";
    // A "]" that comes first is a member.
    return fmt::format(R"((?s)(\[\^?(?:\](?:-{1})?)?(?:{0}|{1}(?:-{1})?)*\]))", named, single);
  }

  const RE2 flag_change{R"(\(\?([imsU-]*)\))"};
  const RE2 group_start{R"(\((?:\?([imsU-]*):|\?P?<[^>]*>)?)"};
  const RE2 repetition_sign{R"(([*+?])\??)"};
  const RE2 repetition_count{R"(\{(0|[1-9]\d{0,3})(,(0|[1-9]\d{0,3})?)?\}\??)"};
  const RE2 character_class{CharacterClass()};
  const RE2 escape{R"((?s)(\\[pPx]\{[^}]*\}|\\[pP].|\\x..|\\[0-7]{1,3}|\\.))"};
  const RE2 any_character{"(?s)(.)"};
};

// It recurses once for each group that is open, which the pattern's length bounds.
class PatternParser {
 public:
  explicit PatternParser(std::string_view pattern) : rest_(pattern.data(), pattern.size()) {}

  // Up to the end of the pattern, or with the ")" that ends the group.
  PatternNode ParseGroup(PatternFlags flags) {
    PatternNode group{.kind = PatternNode::Kind::kAlternatives};
    group.children.emplace_back();
    while (!rest_.empty() && !Take(")")) {
      if (Take("|")) {
        group.children.emplace_back();
      } else {
        ParseItem(flags, group.children.back().children);
      }
    }
    return group;
  }

  bool has_single_byte() const { return has_single_byte_; }

 private:
  static const PatternTokens& Tokens() {
    static const PatternTokens kTokens;
    return kTokens;
  }

  void ParseItem(PatternFlags& flags, std::vector<PatternNode>& sequence) {
    std::string text;
    if (RE2::Consume(&rest_, Tokens().flag_change, &text)) {
      flags.Set(text);
    } else if (RE2::Consume(&rest_, Tokens().group_start, &text)) {
      PatternFlags inner = flags;
      inner.Set(text);
      sequence.push_back(ParseGroup(inner));
    } else if (std::optional<PatternNode> repetition = TakeRepetition()) {
      if (sequence.empty()) return;
      repetition->children.push_back(std::move(sequence.back()));
      sequence.back() = *std::move(repetition);
    } else if (const std::optional<Step> assertion = TakeAssertion(flags)) {
      sequence.push_back({.kind = PatternNode::Kind::kAssertion, .assertion = *assertion});
    } else if (Take("\\Q")) {
      while (!rest_.empty() && !Take("\\E")) sequence.push_back(Character(TakeLiteral(), flags));
    } else if (Take("\\C")) {
      has_single_byte_ = true;
    } else if (Take(".")) {
      sequence.push_back(Character(flags.dot_takes_newline ? "(?s:.)" : ".", flags));
    } else if (RE2::Consume(&rest_, Tokens().character_class, &text) ||
               RE2::Consume(&rest_, Tokens().escape, &text)) {
      sequence.push_back(Character(text, flags));
    } else {
      sequence.push_back(Character(TakeLiteral(), flags));
    }
  }

  std::optional<PatternNode> TakeRepetition() {
    PatternNode repetition{.kind = PatternNode::Kind::kRepetition};
    if (std::string sign; RE2::Consume(&rest_, Tokens().repetition_sign, &sign)) {
      if (sign == "+") repetition.least = 1;
      if (sign == "?") repetition.most = 1;
      return repetition;
    }
    std::string from_comma;
    std::string most;
    if (!RE2::Consume(&rest_, Tokens().repetition_count, &repetition.least, &from_comma, &most)) {
      return std::nullopt;
    }
    if (from_comma.empty()) repetition.most = repetition.least;
    if (int count = 0; absl::SimpleAtoi(most, &count)) repetition.most = count;
    return repetition;
  }

  std::optional<Step> TakeAssertion(const PatternFlags& flags) {
    if (Take("^")) return flags.multiline ? Step::kLineStart : Step::kTextStart;
    if (Take("$")) return flags.multiline ? Step::kLineEnd : Step::kTextEnd;
    if (Take("\\A")) return Step::kTextStart;
    if (Take("\\z")) return Step::kTextEnd;
    if (Take("\\b")) return Step::kWordBoundary;
    if (Take("\\B")) return Step::kNoWordBoundary;
    return std::nullopt;
  }

  std::string TakeLiteral() {
    std::string character;
    if (!RE2::Consume(&rest_, Tokens().any_character, &character)) rest_.remove_prefix(1);
    return RE2::QuoteMeta(character);
  }

  static PatternNode Character(const std::string& pattern, const PatternFlags& flags) {
    return {.kind = PatternNode::Kind::kCharacter,
            .character = flags.ignores_case ? "(?i)" + pattern : pattern};
  }

  bool Take(std::string_view token) {
    if (!std::string_view(rest_.data(), rest_.size()).starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  re2::StringPiece rest_;
  bool has_single_byte_ = false;
};

// It works from the back: each function is told what follows, and returns its first instruction.
class ProgramWriter {
 public:
  explicit ProgramWriter(RegexpProgram& program) : program_(program) {}

  uint32_t Add(RegexpProgram::Instruction instruction) {
    program_.instructions.push_back(instruction);
    return program_.instructions.size() - 1;
  }

  uint32_t Write(const PatternNode& node, uint32_t next) {
    if (is_full()) return next;
    switch (node.kind) {
      case PatternNode::Kind::kSequence:
        for (size_t i = node.children.size(); i-- > 0;) next = Write(node.children[i], next);
        return next;
      case PatternNode::Kind::kAlternatives:
        return WriteAlternatives(node, next);
      case PatternNode::Kind::kRepetition:
        return WriteRepetition(node, next);
      case PatternNode::Kind::kCharacter:
        return Add({Step::kCharacter, next, IndexOfSet(node.character)});
      case PatternNode::Kind::kAssertion:
        program_.has_assertions = true;
        return Add({node.assertion, next});
    }
    return next;
  }

  bool is_full() const { return program_.instructions.size() > kMaxInstructions; }

 private:
  uint32_t WriteAlternatives(const PatternNode& node, uint32_t next) {
    uint32_t first = Write(node.children.front(), next);
    for (size_t i = 1; i < node.children.size(); ++i) {
      first = Add({Step::kFork, first, Write(node.children[i], next)});
    }
    return first;
  }

  uint32_t WriteRepetition(const PatternNode& node, uint32_t next) {
    const PatternNode& body = node.children.front();
    uint32_t first = next;
    int required = node.least;
    if (node.most) {
      for (int i = node.least; i < *node.most; ++i) {
        first = Add({Step::kFork, next, Write(body, first)});
      }
    } else {
      const uint32_t loop = Add({Step::kFork, next});
      const uint32_t again = Write(body, loop);
      program_.instructions[loop].operand = again;
      // The loop's body serves as one of those that are required.
      first = required-- > 0 ? again : loop;
    }
    for (; required > 0; --required) first = Write(body, first);
    return first;
  }

  uint32_t IndexOfSet(const std::string& pattern) {
    const auto [place, is_new] = set_indexes_.try_emplace(pattern, program_.sets.size());
    if (is_new) program_.sets.emplace_back(pattern);
    return place->second;
  }

  RegexpProgram& program_;
  absl::flat_hash_map<std::string, uint32_t> set_indexes_;
};

}  // namespace

CharacterSet::CharacterSet(const std::string& pattern) {
  RE2::Options options(RE2::Quiet);
  options.set_max_mem(256 << 10);
  compiled_ = std::make_shared<RE2>(pattern, options);
  for (size_t code = 0; code < ascii_.size(); ++code) {
    ascii_[code] = RE2::FullMatch(std::string(1, static_cast<char>(code)), *compiled_);
  }
}

bool CharacterSet::ok() const { return compiled_->ok(); }

bool CharacterSet::Contains(std::string_view character) const {
  const auto first = static_cast<unsigned char>(character.front());
  if (first < ascii_.size()) return ascii_[first];
  return RE2::FullMatch({character.data(), character.size()}, *compiled_);
}

absl::StatusOr<RegexpProgram> RegexpProgram::Compile(std::string_view pattern) {
  PatternParser parser(pattern);
  const PatternNode root = parser.ParseGroup({});
  if (parser.has_single_byte()) {
    return absl::InvalidArgumentError(
        "\\C works only in a short search with a small regular expression; use (?s:.)");
  }
  RegexpProgram program;
  ProgramWriter writer(program);
  program.start = writer.Write(root, writer.Add({Step::kAccept}));
  if (writer.is_full() || !std::ranges::all_of(program.sets, &CharacterSet::ok)) {
    return absl::InvalidArgumentError("the regular expression is too large");
  }
  return program;
}

}  // namespace coppice::query
