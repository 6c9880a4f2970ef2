#include "storage/query/regexp/regexp_automaton.h"

#include <absl/strings/ascii.h>

#include <algorithm>

namespace coppice::query {
namespace {

constexpr size_t kMaxRememberedBytes = 2 << 20;
constexpr size_t kBytesPerOtherTransition = 48;

bool IsAscii(char byte) { return static_cast<unsigned char>(byte) < 0x80; }

// A byte that begins no whole UTF-8 sequence stands alone, and is in no CharacterSet.
std::string_view FirstCharacter(std::string_view text) {
  const auto first = static_cast<unsigned char>(text.front());
  size_t size = 1;
  if (first >= 0xC2 && first <= 0xDF) size = 2;
  if (first >= 0xE0 && first <= 0xEF) size = 3;
  if (first >= 0xF0 && first <= 0xF4) size = 4;
  for (size_t i = 1; i < size; ++i) {
    if (i == text.size() || (text[i] & 0xC0) != 0x80) return text.substr(0, 1);
  }
  return text.substr(0, size);
}

uint32_t Packed(std::string_view character) {
  uint32_t bytes = 0;
  for (const unsigned char byte : character) bytes = bytes << 8 | byte;
  return bytes;
}

}  // namespace

RegexpAutomaton::RegexpAutomaton(RegexpProgram program)
    : program_(std::move(program)), visited_in_round_(program_.instructions.size()) {
  matches_inside_character_ = ReachesMatch({{}, Neighbour::kOther}, Neighbour::kOther);
}

bool RegexpAutomaton::IsFoundIn(std::string_view text, const std::stop_token& stop) {
  State* state = StateAt({{}, Neighbour::kNone});
  while (true) {
    text.remove_prefix(BytesThatKeep(state, text));
    if (text.empty()) break;
    const std::string_view character = FirstCharacter(text);
    if (character.size() > 1 && matches_inside_character_) return true;
    if (stop.stop_requested()) return false;
    State* known = KnownTransition(state, character);
    state = known != nullptr ? known : AddTransition(state, character);
    if (state == nullptr) return true;
    text.remove_prefix(character.size());
  }
  return ReachesMatch(*state->position, Neighbour::kNone);
}

// Most bytes change nothing, and here the processor need not wait for one look-up to do the next.
size_t RegexpAutomaton::BytesThatKeep(const State* state, std::string_view text) {
  size_t count = 0;
  while (count < text.size() && IsAscii(text[count]) && state->after_ascii[text[count]] == state) {
    ++count;
  }
  return count;
}

RegexpAutomaton::State* RegexpAutomaton::KnownTransition(const State* from,
                                                         std::string_view character) const {
  if (IsAscii(character.front())) return from->after_ascii[character.front()];
  const auto found = after_others_.find(std::pair(from, Packed(character)));
  return found == after_others_.end() ? nullptr : found->second;
}

RegexpAutomaton::State* RegexpAutomaton::AddTransition(State* from, std::string_view character) {
  const Neighbour neighbour = program_.has_assertions ? NeighbourOf(character) : Neighbour::kOther;
  if (ReachesMatch(*from->position, neighbour)) return nullptr;
  std::vector<uint32_t> next;
  next.reserve(waiting_.size());
  for (const uint32_t index : waiting_) {
    const RegexpProgram::Instruction& instruction = program_.instructions[index];
    if (program_.sets[instruction.operand].Contains(character)) next.push_back(instruction.next);
  }
  std::ranges::sort(next);
  next.erase(std::unique(next.begin(), next.end()), next.end());

  if (remembered_bytes_ > kMaxRememberedBytes) {
    after_others_.clear();
    states_.clear();
    remembered_bytes_ = 0;
    return StateAt({std::move(next), neighbour});
  }
  State* to = StateAt({std::move(next), neighbour});
  if (IsAscii(character.front())) {
    from->after_ascii[character.front()] = to;
  } else {
    after_others_[{from, Packed(character)}] = to;
    remembered_bytes_ += kBytesPerOtherTransition;
  }
  return to;
}

RegexpAutomaton::State* RegexpAutomaton::StateAt(Position position) {
  const auto [place, is_new] = states_.try_emplace(std::move(position));
  if (is_new) {
    place->second.position = &place->first;
    remembered_bytes_ += sizeof(*place) + place->first.first.capacity() * sizeof(uint32_t);
  }
  return &place->second;
}

bool RegexpAutomaton::ReachesMatch(const Position& position, Neighbour after) {
  const auto& [instructions, before] = position;
  ++round_;
  waiting_.clear();
  unvisited_ = instructions;
  unvisited_.push_back(program_.start);
  while (!unvisited_.empty()) {
    const uint32_t index = unvisited_.back();
    unvisited_.pop_back();
    if (std::exchange(visited_in_round_[index], round_) == round_) continue;
    const RegexpProgram::Instruction& instruction = program_.instructions[index];
    switch (instruction.step) {
      case RegexpProgram::Step::kAccept:
        return true;
      case RegexpProgram::Step::kCharacter:
        waiting_.push_back(index);
        break;
      case RegexpProgram::Step::kFork:
        unvisited_.push_back(instruction.next);
        unvisited_.push_back(instruction.operand);
        break;
      default:
        if (Holds(instruction.step, before, after)) unvisited_.push_back(instruction.next);
    }
  }
  return false;
}

RegexpAutomaton::Neighbour RegexpAutomaton::NeighbourOf(std::string_view character) {
  const char first = character.front();
  if (first == '\n') return Neighbour::kNewline;
  return absl::ascii_isalnum(first) || first == '_' ? Neighbour::kWord : Neighbour::kOther;
}

bool RegexpAutomaton::Holds(RegexpProgram::Step assertion, Neighbour before, Neighbour after) {
  const bool at_word_boundary = (before == Neighbour::kWord) != (after == Neighbour::kWord);
  switch (assertion) {
    case RegexpProgram::Step::kTextStart:
      return before == Neighbour::kNone;
    case RegexpProgram::Step::kTextEnd:
      return after == Neighbour::kNone;
    case RegexpProgram::Step::kLineStart:
      return before == Neighbour::kNone || before == Neighbour::kNewline;
    case RegexpProgram::Step::kLineEnd:
      return after == Neighbour::kNone || after == Neighbour::kNewline;
    case RegexpProgram::Step::kWordBoundary:
      return at_word_boundary;
    default:
      return !at_word_boundary;
  }
}

}  // namespace coppice::query
