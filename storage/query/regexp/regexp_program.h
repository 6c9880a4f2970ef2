// A regular expression as a nondeterministic automaton (Thompson, 1968), for RegexpAutomaton.
//
// Only the structure is read here: groups, alternatives, repetitions and assertions. Whatever
// stands for one character, such as `[^\pL]` or `k` under `(?i)`, is compiled and matched by RE2.
#pragma once

#include <absl/status/statusor.h>

#include <bitset>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace re2 {
class RE2;
}

namespace coppice::query {

class CharacterSet {
 public:
  explicit CharacterSet(const std::string& pattern);

  bool ok() const;
  bool Contains(std::string_view character) const;

 private:
  std::shared_ptr<const re2::RE2> compiled_;
  std::bitset<128> ascii_;
};

struct RegexpProgram {
  enum class Step : uint8_t {
    kAccept,
    kCharacter,  // Takes a character of `sets[operand]`.
    kFork,       // Goes on at `operand` too.
    // These go on only at such a place.
    kTextStart,
    kTextEnd,
    kLineStart,
    kLineEnd,
    kWordBoundary,
    kNoWordBoundary,
  };

  struct Instruction {
    Step step = Step::kAccept;
    uint32_t next = 0;
    uint32_t operand = 0;
  };

  // RE2 must have parsed the pattern. It fails for `\C`, and for too many instructions.
  static absl::StatusOr<RegexpProgram> Compile(std::string_view pattern);

  std::vector<Instruction> instructions;
  std::vector<CharacterSet> sets;
  uint32_t start = 0;
  bool has_assertions = false;
};

}  // namespace coppice::query
