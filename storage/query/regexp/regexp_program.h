// A regular expression as a nondeterministic automaton (Thompson, 1968), for RegexpAutomaton to
// run.
#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <string_view>
#include <vector>

#include "storage/query/regexp/character_set.h"
#include "storage/query/regexp/pattern.h"

namespace coppice::query {

struct RegexpProgram {
  struct Instruction {
    enum class Kind : uint8_t {
      kAccept,     // The pattern has matched.
      kCharacter,  // Takes a character of `sets[operand]`, and goes on at `next`.
      kFork,       // Goes on both at `next` and at `operand`.
      kAssert,     // Goes on at `next` if `assertion` holds.
    };

    Kind kind = Kind::kAccept;
    Assertion assertion = Assertion::kTextStart;
    uint32_t next = 0;
    uint32_t operand = 0;
  };

  // RE2 must have accepted the pattern's syntax. It fails for `\C`, and if the program is too
  // large.
  static absl::StatusOr<RegexpProgram> Compile(std::string_view pattern);

  // Instructions refer to each other by their indexes in this.
  std::vector<Instruction> instructions;
  std::vector<CharacterSet> sets;
  uint32_t start = 0;
  bool has_assertions = false;
};

}  // namespace coppice::query
