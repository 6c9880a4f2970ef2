// The characters that one item of a regular expression matches, such as `[^\pL]`, `.` or `(?i)k`.
// RE2 decides which they are, so that RegexpAutomaton always agrees with it.
#pragma once

#include <bitset>
#include <memory>
#include <string>
#include <string_view>

#include "storage/query/utf8.h"

namespace re2 {
class RE2;
}

namespace coppice::query {

class CharacterSet {
 public:
  // `pattern` is in RE2's syntax, and matches single characters.
  explicit CharacterSet(const std::string& pattern);

  // False if RE2 could not compile the pattern.
  bool ok() const;

  // `character` is the bytes of one character.
  bool Contains(std::string_view character) const;

 private:
  std::shared_ptr<const re2::RE2> compiled_;
  // RE2's answers for the ASCII characters, asked for in advance.
  std::bitset<kAsciiCharacters> ascii_members_;
};

}  // namespace coppice::query
