#include "storage/query/regexp/regexp_program.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <string>

#include "storage/base/status_macros.h"

namespace coppice::query {
namespace {

// This is more than RE2 fits in the memory that it is given. RE2 simplifies a pattern first and
// this writer does not, so a pattern that RE2 compiles may still be too large here.
constexpr size_t kMaxInstructions = 200'000;

// Writes a program from its end to its start. Each Write function is given `next`, the instruction
// to go on at after its part has matched, and returns the first instruction of that part.
class ProgramWriter {
 public:
  explicit ProgramWriter(RegexpProgram& program) : program_(program) {}

  void WriteProgram(const PatternNode& root) {
    const uint32_t accept = Add({.kind = Instruction::Kind::kAccept});
    program_.start = Write(root, accept);
  }

  // Once this is so, the writer skips the remaining nodes, and the program is of no use.
  bool is_too_large() const { return program_.instructions.size() > kMaxInstructions; }

 private:
  using Instruction = RegexpProgram::Instruction;

  uint32_t Write(const PatternNode& node, uint32_t next) {
    if (is_too_large()) return next;
    switch (node.kind) {
      case PatternNode::Kind::kSequence:
        return WriteSequence(node, next);
      case PatternNode::Kind::kAlternatives:
        return WriteAlternatives(node, next);
      case PatternNode::Kind::kRepetition:
        return WriteRepetition(node, next);
      case PatternNode::Kind::kCharacter:
        return WriteCharacter(node, next);
      case PatternNode::Kind::kAssertion:
        return WriteAssertion(node, next);
    }
    return next;
  }

  uint32_t WriteSequence(const PatternNode& node, uint32_t next) {
    uint32_t first = next;
    for (auto child = node.children.rbegin(); child != node.children.rend(); ++child) {
      first = Write(*child, first);
    }
    return first;
  }

  uint32_t WriteAlternatives(const PatternNode& node, uint32_t next) {
    uint32_t first = Write(node.children.front(), next);
    for (size_t i = 1; i < node.children.size(); ++i) {
      const uint32_t alternative = Write(node.children[i], next);
      first = AddFork(first, alternative);
    }
    return first;
  }

  // `x{2,4}` is written as `xx(x(x)?)?`, and `x{2,}` as `xx+`.
  uint32_t WriteRepetition(const PatternNode& node, uint32_t next) {
    const PatternNode& body = node.children.front();
    int required_copies = node.min_count;
    uint32_t first = next;

    if (node.max_count.has_value()) {
      for (int count = node.min_count; count < *node.max_count; ++count) {
        const uint32_t optional_copy = Write(body, first);
        first = AddFork(next, optional_copy);
      }
    } else {
      // The fork leaves the loop or goes round again. Its second branch is known only afterwards.
      const uint32_t fork = Add({.kind = Instruction::Kind::kFork, .next = next});
      const uint32_t loop_body = Write(body, fork);
      program_.instructions[fork].operand = loop_body;
      if (required_copies == 0) return fork;

      // The loop's body serves as the last of the required copies.
      first = loop_body;
      --required_copies;
    }

    for (int copy = 0; copy < required_copies; ++copy) first = Write(body, first);
    return first;
  }

  uint32_t WriteCharacter(const PatternNode& node, uint32_t next) {
    const uint32_t set = FindOrAddSet(node.character_pattern);
    return Add({.kind = Instruction::Kind::kCharacter, .next = next, .operand = set});
  }

  uint32_t WriteAssertion(const PatternNode& node, uint32_t next) {
    program_.has_assertions = true;
    return Add({.kind = Instruction::Kind::kAssert, .assertion = node.assertion, .next = next});
  }

  uint32_t AddFork(uint32_t one_branch, uint32_t other_branch) {
    return Add({.kind = Instruction::Kind::kFork, .next = one_branch, .operand = other_branch});
  }

  uint32_t Add(Instruction instruction) {
    program_.instructions.push_back(instruction);
    return program_.instructions.size() - 1;
  }

  uint32_t FindOrAddSet(const std::string& pattern) {
    const auto [known, is_new] = set_indexes_.try_emplace(pattern, program_.sets.size());
    if (is_new) program_.sets.emplace_back(pattern);
    return known->second;
  }

  RegexpProgram& program_;
  absl::flat_hash_map<std::string, uint32_t> set_indexes_;
};

}  // namespace

absl::StatusOr<RegexpProgram> RegexpProgram::Compile(std::string_view pattern) {
  COPPICE_ASSIGN_OR_RETURN(const PatternNode root, ParsePattern(pattern));

  RegexpProgram program;
  ProgramWriter writer(program);
  writer.WriteProgram(root);
  if (writer.is_too_large() || !std::ranges::all_of(program.sets, &CharacterSet::ok)) {
    return absl::InvalidArgumentError("the regular expression is too large");
  }
  return program;
}

}  // namespace coppice::query
