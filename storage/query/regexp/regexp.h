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

  // Quicker than to compile it.
  static absl::Status CheckSyntax(std::string_view pattern);

  explicit Regexp(std::string_view pattern);

  std::string_view pattern() const { return pattern_; }
  // It fails if the pattern is not valid. After a stop request, the answer may be wrong.
  absl::StatusOr<bool> IsFoundIn(std::string_view text, const std::stop_token& stop);

 private:
  std::string pattern_;
  absl::Status status_;
  std::shared_ptr<const re2::RE2> compiled_;    // Null if RE2 might take long to compile it.
  std::shared_ptr<RegexpAutomaton> automaton_;  // Made when it is first needed.
};

}  // namespace coppice::query
