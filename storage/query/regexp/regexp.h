// SQL's REGEXP: RE2's syntax and RE2's answers, in a search that can be stopped.
//
// RE2 cannot be interrupted, and may need a step for each pair of a byte and an instruction. So it
// gets the searches that are sure to be short, and RegexpAutomaton gets the others.
#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <stop_token>
#include <string>
#include <string_view>

namespace re2 {
class RE2;
}

namespace coppice::query {

class RegexpAutomaton;

// For one thread at a time.
class Regexp {
 public:
  static constexpr size_t kMaxPatternBytes = 4 << 10;

  // Checks the pattern's length and syntax, which is quicker than compiling it. A pattern that
  // passes may still be too large to compile.
  static absl::Status CheckSyntax(std::string_view pattern);

  // If the pattern is not valid, every search fails and says why.
  explicit Regexp(std::string_view pattern);

  std::string_view pattern() const { return pattern_; }

  // Whether any part of the text matches. After a stop request, the answer may be wrong.
  absl::StatusOr<bool> IsFoundIn(std::string_view text, const std::stop_token& stop);

 private:
  bool IsShortSearch(std::string_view text) const;

  std::string pattern_;
  absl::Status status_;
  std::shared_ptr<const re2::RE2> compiled_;    // Null if RE2 might take long to compile it.
  std::shared_ptr<RegexpAutomaton> automaton_;  // Made when it is first needed.
};

}  // namespace coppice::query
