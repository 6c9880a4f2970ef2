#include "storage/query/regexp/regexp.h"

#include <re2/re2.h>

#include <utility>

#include "storage/base/status_macros.h"
#include "storage/query/regexp/regexp_automaton.h"

namespace coppice::query {
namespace {

constexpr int64_t kRe2MemoryBytes = 1 << 20;
// Bytes times instructions. At worst, RE2 takes about a third of a second for so many.
constexpr size_t kMaxUninterruptedSteps = 32 << 20;
// Compiling counted repetitions can take time for the square of their size. RE2 gives up early on a
// program that does not fit its memory, and this much holds about 8,000 instructions.
constexpr int64_t kQuickCompileBytes = 96 << 10;
constexpr int64_t kTooLittleToCompileBytes = 1 << 10;

std::shared_ptr<const RE2> CompileWithin(const std::string& pattern, int64_t memory_bytes) {
  RE2::Options options(RE2::Quiet);
  options.set_max_mem(memory_bytes);
  return std::make_shared<RE2>(pattern, options);
}

// RE2 says so only of a pattern that it has parsed.
bool IsTooLarge(const RE2& compiled) { return compiled.error_code() == RE2::ErrorPatternTooLarge; }

absl::Status StatusOf(const RE2& compiled) {
  if (compiled.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError("the regular expression is not valid: " +
                                    compiled.error().substr(0, 200));
}

absl::Status CheckLength(std::string_view pattern) {
  if (pattern.size() <= Regexp::kMaxPatternBytes) return absl::OkStatus();
  return absl::InvalidArgumentError("the regular expression is longer than 4 KiB");
}

}  // namespace

absl::Status Regexp::CheckSyntax(std::string_view pattern) {
  COPPICE_RETURN_IF_ERROR(CheckLength(pattern));
  const auto parsed = CompileWithin(std::string(pattern), kTooLittleToCompileBytes);
  return IsTooLarge(*parsed) ? absl::OkStatus() : StatusOf(*parsed);
}

Regexp::Regexp(std::string_view pattern) : pattern_(pattern), status_(CheckLength(pattern)) {
  if (!status_.ok()) return;
  const bool may_count = pattern_.find('{') != pattern_.npos;
  if (may_count && IsTooLarge(*CompileWithin(pattern_, kQuickCompileBytes))) return;
  compiled_ = CompileWithin(pattern_, kRe2MemoryBytes);
  status_ = StatusOf(*compiled_);
}

absl::StatusOr<bool> Regexp::IsFoundIn(std::string_view text, const std::stop_token& stop) {
  COPPICE_RETURN_IF_ERROR(status_);
  if (compiled_ && text.size() * compiled_->ProgramSize() <= kMaxUninterruptedSteps) {
    return RE2::PartialMatch({text.data(), text.size()}, *compiled_);
  }
  if (!automaton_) {
    absl::StatusOr<RegexpProgram> program = RegexpProgram::Compile(pattern_);
    if (!program.ok()) return status_ = program.status();
    automaton_ = std::make_shared<RegexpAutomaton>(*std::move(program));
  }
  return automaton_->IsFoundIn(text, stop);
}

}  // namespace coppice::query
