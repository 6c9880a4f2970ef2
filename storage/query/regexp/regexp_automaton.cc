#include "storage/query/regexp/regexp_automaton.h"

#include <absl/strings/ascii.h>

#include <algorithm>

namespace coppice::query {
namespace {

constexpr size_t kMaxRememberedBytes = 2 << 20;
// An estimate of what an entry costs in the hash table.
constexpr size_t kBytesPerNonAsciiTransition = 48;

// The length of the UTF-8 sequence that this byte announces, or 1 if it cannot begin a longer one.
size_t AnnouncedSequenceBytes(unsigned char first) {
  if (first >= 0xC2 && first <= 0xDF) return 2;
  if (first >= 0xE0 && first <= 0xEF) return 3;
  if (first >= 0xF0 && first <= 0xF4) return 4;
  return 1;
}

// A byte that begins no whole UTF-8 sequence stands alone, and is in no CharacterSet.
std::string_view FirstCharacter(std::string_view text) {
  const size_t size = AnnouncedSequenceBytes(text.front());
  for (size_t i = 1; i < size; ++i) {
    if (i == text.size() || !IsContinuationByte(text[i])) return text.substr(0, 1);
  }
  return text.substr(0, size);
}

uint32_t PackCharacter(std::string_view character) {
  uint32_t packed = 0;
  for (const unsigned char byte : character) packed = (packed << 8) | byte;
  return packed;
}

}  // namespace

RegexpAutomaton::RegexpAutomaton(RegexpProgram program)
    : program_(std::move(program)), visited_in_round_(program_.instructions.size()) {
  const Position inside_character{.before = Neighbour::kOther};
  matches_inside_character_ = ReachesMatch(inside_character, Neighbour::kOther);
}

bool RegexpAutomaton::IsFoundIn(std::string_view text, const std::stop_token& stop) {
  State* state = FindOrAddState({.before = Neighbour::kEdgeOfText});
  while (true) {
    text.remove_prefix(CountLoopingBytes(state, text));
    if (text.empty()) return ReachesMatch(*state->position, Neighbour::kEdgeOfText);

    const std::string_view character = FirstCharacter(text);
    if (character.size() > 1 && matches_inside_character_) return true;
    if (stop.stop_requested()) return false;

    State* next = FindTransition(state, character);
    if (next == nullptr) {
      next = AddTransition(state, character);
      const bool has_matched = next == nullptr;
      if (has_matched) return true;
    }
    state = next;
    text.remove_prefix(character.size());
  }
}

// Most bytes leave the state as it is. This loop is quicker for them than the general one, because
// the processor does not need the result of one look-up to start the next.
size_t RegexpAutomaton::CountLoopingBytes(const State* state, std::string_view text) {
  size_t count = 0;
  while (count < text.size() && IsAsciiByte(text[count]) &&
         state->ascii_transitions[text[count]] == state) {
    ++count;
  }
  return count;
}

RegexpAutomaton::State* RegexpAutomaton::FindTransition(const State* from,
                                                        std::string_view character) const {
  if (IsAsciiByte(character.front())) return from->ascii_transitions[character.front()];
  const auto found = non_ascii_transitions_.find(TransitionKey(from, PackCharacter(character)));
  return found == non_ascii_transitions_.end() ? nullptr : found->second;
}

RegexpAutomaton::State* RegexpAutomaton::AddTransition(State* from, std::string_view character) {
  // Without assertions the kind of a character never matters, and ignoring it saves states.
  const Neighbour neighbour = program_.has_assertions ? NeighbourOf(character) : Neighbour::kOther;
  if (ReachesMatch(*from->position, neighbour)) return nullptr;
  Position position{.instructions = InstructionsAfter(character), .before = neighbour};

  if (remembered_bytes_ > kMaxRememberedBytes) {
    // This destroys `from`, so there is no transition to record.
    ForgetAllStates();
    return FindOrAddState(std::move(position));
  }

  State* to = FindOrAddState(std::move(position));
  if (IsAsciiByte(character.front())) {
    from->ascii_transitions[character.front()] = to;
  } else {
    non_ascii_transitions_[TransitionKey(from, PackCharacter(character))] = to;
    remembered_bytes_ += kBytesPerNonAsciiTransition;
  }
  return to;
}

std::vector<uint32_t> RegexpAutomaton::InstructionsAfter(std::string_view character) const {
  std::vector<uint32_t> following;
  following.reserve(waiting_for_character_.size());
  for (const uint32_t index : waiting_for_character_) {
    const RegexpProgram::Instruction& instruction = program_.instructions[index];
    const CharacterSet& accepted = program_.sets[instruction.operand];
    if (accepted.Contains(character)) following.push_back(instruction.next);
  }

  std::ranges::sort(following);
  following.erase(std::unique(following.begin(), following.end()), following.end());
  return following;
}

RegexpAutomaton::State* RegexpAutomaton::FindOrAddState(Position position) {
  const auto [entry, is_new] = states_.try_emplace(std::move(position));
  auto& [key, state] = *entry;
  if (is_new) {
    state.position = &key;
    remembered_bytes_ += sizeof(*entry) + key.instructions.capacity() * sizeof(uint32_t);
  }
  return &state;
}

void RegexpAutomaton::ForgetAllStates() {
  non_ascii_transitions_.clear();
  states_.clear();
  remembered_bytes_ = 0;
}

bool RegexpAutomaton::ReachesMatch(const Position& position, Neighbour after) {
  using Instruction = RegexpProgram::Instruction;

  ++round_;
  waiting_for_character_.clear();
  to_visit_ = position.instructions;
  to_visit_.push_back(program_.start);

  while (!to_visit_.empty()) {
    const uint32_t index = to_visit_.back();
    to_visit_.pop_back();
    if (visited_in_round_[index] == round_) continue;
    visited_in_round_[index] = round_;

    const Instruction& instruction = program_.instructions[index];
    switch (instruction.kind) {
      case Instruction::Kind::kAccept:
        return true;
      case Instruction::Kind::kCharacter:
        waiting_for_character_.push_back(index);
        break;
      case Instruction::Kind::kFork:
        to_visit_.push_back(instruction.next);
        to_visit_.push_back(instruction.operand);
        break;
      case Instruction::Kind::kAssert:
        if (AssertionHolds(instruction.assertion, position.before, after)) {
          to_visit_.push_back(instruction.next);
        }
        break;
    }
  }
  return false;
}

RegexpAutomaton::Neighbour RegexpAutomaton::NeighbourOf(std::string_view character) {
  const char first = character.front();
  if (first == '\n') return Neighbour::kNewline;
  if (absl::ascii_isalnum(first) || first == '_') return Neighbour::kWordCharacter;
  return Neighbour::kOther;
}

bool RegexpAutomaton::AssertionHolds(Assertion assertion, Neighbour before, Neighbour after) {
  const bool word_before = before == Neighbour::kWordCharacter;
  const bool word_after = after == Neighbour::kWordCharacter;
  switch (assertion) {
    case Assertion::kTextStart:
      return before == Neighbour::kEdgeOfText;
    case Assertion::kTextEnd:
      return after == Neighbour::kEdgeOfText;
    case Assertion::kLineStart:
      return before == Neighbour::kEdgeOfText || before == Neighbour::kNewline;
    case Assertion::kLineEnd:
      return after == Neighbour::kEdgeOfText || after == Neighbour::kNewline;
    case Assertion::kWordBoundary:
      return word_before != word_after;
    case Assertion::kNoWordBoundary:
      return word_before == word_after;
  }
  return false;
}

}  // namespace coppice::query
