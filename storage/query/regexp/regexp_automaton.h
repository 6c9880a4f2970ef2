// Searches a text of any length for a RegexpProgram, and looks for a stop request as it goes.
//
// It is a deterministic automaton that is built on demand, as RE2's is. A state is the set of
// instructions that the text so far leads to. A transition that is known costs one look-up, and a
// new one costs at most a step for each instruction. When the states and transitions outgrow their
// limit on memory, all are forgotten and the building starts again.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/node_hash_map.h>

#include <array>
#include <cstdint>
#include <stop_token>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/query/regexp/regexp_program.h"
#include "storage/query/utf8.h"

namespace coppice::query {

// For one thread at a time.
class RegexpAutomaton {
 public:
  explicit RegexpAutomaton(RegexpProgram program);

  // Whether any part of the text matches. After a stop request, the answer may be wrong.
  bool IsFoundIn(std::string_view text, const std::stop_token& stop);

 private:
  // All that an assertion needs to know of the character on one side of it.
  enum class Neighbour : uint8_t { kEdgeOfText, kNewline, kWordCharacter, kOther };

  // Where the program stands between two characters. This is what identifies a state.
  struct Position {
    bool operator==(const Position&) const = default;

    template <class Hash>
    friend Hash AbslHashValue(Hash hash, const Position& position) {
      return Hash::combine(std::move(hash), position.instructions, position.before);
    }

    // The instructions to go on at, in ascending order. A match may begin anywhere, so the
    // program's start is always implied.
    std::vector<uint32_t> instructions;
    Neighbour before = Neighbour::kEdgeOfText;
  };

  struct State {
    // The state's own key in `states_`.
    const Position* position = nullptr;
    // The state that each ASCII character leads to, or null if that is not known yet.
    std::array<State*, kAsciiCharacters> ascii_transitions{};
  };

  // A state, and the bytes of a character packed into a word.
  using TransitionKey = std::pair<const State*, uint32_t>;

  static Neighbour NeighbourOf(std::string_view character);
  static bool AssertionHolds(Assertion assertion, Neighbour before, Neighbour after);
  // Counts the bytes at the start of the text that are known to lead from the state to itself.
  static size_t CountLoopingBytes(const State* state, std::string_view text);

  State* FindOrAddState(Position position);
  void ForgetAllStates();

  // Returns null if the transition is not known yet.
  State* FindTransition(const State* from, std::string_view character) const;
  // Returns the state that the character leads to, or null if a match ends before the character.
  // It may forget all other states, `from` among them.
  State* AddTransition(State* from, std::string_view character);

  // Follows every instruction that takes no character, from the position and from the program's
  // start, and returns whether that reaches a match. If it does not, it leaves the instructions
  // that want a character in `waiting_for_character_`.
  bool ReachesMatch(const Position& position, Neighbour after);
  // The instructions that follow those of `waiting_for_character_` that accept this character.
  std::vector<uint32_t> InstructionsAfter(std::string_view character) const;

  const RegexpProgram program_;
  // RE2 tries each byte as a start, so a pattern such as `\B` matches inside a character.
  bool matches_inside_character_ = false;

  // The part of the automaton that has been built.
  absl::node_hash_map<Position, State> states_;
  absl::flat_hash_map<TransitionKey, State*> non_ascii_transitions_;
  size_t remembered_bytes_ = 0;

  // The working space of ReachesMatch. Each call is a round with a number of its own, so that the
  // marks of the visited instructions never have to be cleared.
  std::vector<uint32_t> waiting_for_character_;
  std::vector<uint32_t> to_visit_;
  std::vector<uint64_t> visited_in_round_;
  uint64_t round_ = 0;
};

}  // namespace coppice::query
