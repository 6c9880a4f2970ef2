// The structure of a regular expression in RE2's syntax, as a tree: its groups, alternatives,
// repetitions and assertions. Whatever stands for one character is left as text for a CharacterSet.
//
// The tree keeps only what decides whether there is a match. It has no captures, and does not tell
// a greedy repetition from a lazy one.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace coppice::query {

// A condition on a place between two characters.
enum class Assertion : uint8_t {
  kTextStart,
  kTextEnd,
  kLineStart,
  kLineEnd,
  kWordBoundary,
  kNoWordBoundary,
};

struct PatternNode {
  enum class Kind {
    kSequence,      // Each of `children` in turn. There may be none.
    kAlternatives,  // Any one of `children`. There is at least one.
    kRepetition,    // Its only child, from `min_count` to `max_count` times.
    kCharacter,     // One character that `character_pattern` matches.
    kAssertion,     // No text, at a place where `assertion` holds.
  };

  Kind kind = Kind::kSequence;
  std::vector<PatternNode> children;
  int min_count = 0;
  std::optional<int> max_count;  // Empty if there is no upper bound.
  std::string character_pattern;
  Assertion assertion = Assertion::kTextStart;
};

// RE2 must have accepted the pattern's syntax, which is not checked again. It fails only for `\C`,
// which matches a byte and not a character.
absl::StatusOr<PatternNode> ParsePattern(std::string_view pattern);

}  // namespace coppice::query
