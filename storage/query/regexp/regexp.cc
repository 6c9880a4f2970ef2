#include "storage/query/regexp/regexp.h"

#include <re2/re2.h>

#include <utility>

#include "storage/base/status_macros.h"
#include "storage/query/regexp/regexp_automaton.h"

namespace coppice::query {
namespace {

// The most that the text's bytes times the program's instructions may be in a search by RE2. At
// worst it takes about a third of a second for so many steps.
constexpr size_t kMaxUninterruptedSteps = 32 << 20;

// Three limits on RE2's memory. It gives up early on a program that does not fit.
constexpr int64_t kSearchMemoryBytes = 1 << 20;
// This holds about 8,000 instructions, which are quick to compile.
constexpr int64_t kQuickCompileMemoryBytes = 96 << 10;
// This is too little for a program, so RE2 only parses the pattern.
constexpr int64_t kParseOnlyMemoryBytes = 1 << 10;

// RE2's error message quotes the pattern, which may be long.
constexpr size_t kMaxRe2MessageBytes = 200;

std::shared_ptr<const RE2> CompileWithin(const std::string& pattern, int64_t memory_bytes) {
  RE2::Options options(RE2::Quiet);
  options.set_max_mem(memory_bytes);
  return std::make_shared<RE2>(pattern, options);
}

// RE2 reports this only after it has parsed the pattern, so the syntax is then known to be valid.
bool IsTooLarge(const RE2& compiled) { return compiled.error_code() == RE2::ErrorPatternTooLarge; }

// Counted repetitions, such as `a{1000}`, can take time for the square of their size to compile.
bool MayCompileSlowly(const std::string& pattern) {
  const bool may_have_counts = pattern.find('{') != pattern.npos;
  return may_have_counts && IsTooLarge(*CompileWithin(pattern, kQuickCompileMemoryBytes));
}

absl::Status StatusOfCompiling(const RE2& compiled) {
  if (compiled.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError("the regular expression is not valid: " +
                                    compiled.error().substr(0, kMaxRe2MessageBytes));
}

absl::Status CheckPatternLength(std::string_view pattern) {
  if (pattern.size() <= Regexp::kMaxPatternBytes) return absl::OkStatus();
  return absl::InvalidArgumentError("the regular expression is longer than 4 KiB");
}

}  // namespace

absl::Status Regexp::CheckSyntax(std::string_view pattern) {
  COPPICE_RETURN_IF_ERROR(CheckPatternLength(pattern));
  const auto parsed = CompileWithin(std::string(pattern), kParseOnlyMemoryBytes);
  if (IsTooLarge(*parsed)) return absl::OkStatus();
  return StatusOfCompiling(*parsed);
}

Regexp::Regexp(std::string_view pattern) : pattern_(pattern), status_(CheckPatternLength(pattern)) {
  if (!status_.ok() || MayCompileSlowly(pattern_)) return;
  compiled_ = CompileWithin(pattern_, kSearchMemoryBytes);
  status_ = StatusOfCompiling(*compiled_);
}

bool Regexp::IsShortSearch(std::string_view text) const {
  return compiled_ != nullptr && text.size() * compiled_->ProgramSize() <= kMaxUninterruptedSteps;
}

absl::StatusOr<bool> Regexp::IsFoundIn(std::string_view text, const std::stop_token& stop) {
  COPPICE_RETURN_IF_ERROR(status_);
  if (IsShortSearch(text)) return RE2::PartialMatch({text.data(), text.size()}, *compiled_);

  if (automaton_ == nullptr) {
    absl::StatusOr<RegexpProgram> program = RegexpProgram::Compile(pattern_);
    if (!program.ok()) {
      status_ = program.status();
      return status_;
    }
    automaton_ = std::make_shared<RegexpAutomaton>(*std::move(program));
  }
  return automaton_->IsFoundIn(text, stop);
}

}  // namespace coppice::query
