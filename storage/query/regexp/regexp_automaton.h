// Searches a text of any length for a RegexpProgram, and looks for a stop request as it goes.
//
// It is a deterministic automaton that is built on demand, as RE2's is. A state is the set of
// instructions that the text so far leads to. A transition that is known costs one look-up; a new
// one costs a step for each instruction at most. When they fill their memory, all are forgotten.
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

namespace coppice::query {

// For one thread at a time.
class RegexpAutomaton {
 public:
  explicit RegexpAutomaton(RegexpProgram program);

  // After a stop request, the answer may be wrong.
  bool IsFoundIn(std::string_view text, const std::stop_token& stop);

 private:
  // All that an assertion needs to know of the character on one side of it.
  enum class Neighbour : uint8_t { kNone, kNewline, kWord, kOther };

  // The instructions to go on at, in order, and the character that was just taken.
  using Position = std::pair<std::vector<uint32_t>, Neighbour>;

  struct State {
    const Position* position = nullptr;
    std::array<State*, 128> after_ascii{};  // Null: not known yet.
  };

  static Neighbour NeighbourOf(std::string_view character);
  static size_t BytesThatKeep(const State* state, std::string_view text);
  static bool Holds(RegexpProgram::Step assertion, Neighbour before, Neighbour after);

  // Follows all that takes no character, from the position and from the program's start. Leaves the
  // instructions that do take one in `waiting_`, unless it comes to a match.
  bool ReachesMatch(const Position& position, Neighbour after);
  // Null if there is a match before the character.
  State* AddTransition(State* from, std::string_view character);
  State* KnownTransition(const State* from, std::string_view character) const;
  State* StateAt(Position position);

  const RegexpProgram program_;
  // RE2 tries each byte as a start, so a pattern such as `\B` matches inside a character.
  bool matches_inside_character_ = false;

  absl::node_hash_map<Position, State> states_;
  absl::flat_hash_map<std::pair<const State*, uint32_t>, State*> after_others_;
  size_t remembered_bytes_ = 0;

  // For ReachesMatch.
  std::vector<uint32_t> waiting_;
  std::vector<uint32_t> unvisited_;
  std::vector<uint64_t> visited_in_round_;
  uint64_t round_ = 0;
};

}  // namespace coppice::query
