// The shape of a flat JSON object: its text with the values left out. The values of a keyspace
// mostly share one, and to match it costs a fraction of a parse (speculation, as in Bonetta and
// Brantner's FAD.js). A shape is only taken from what simdjson has accepted, and only plain values
// match: ASCII strings without escapes, short numbers without an exponent, true, false and null.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "storage/state/json/value.h"

namespace coppice {

class JsonShape {
 public:
  // So many bytes after a text must be readable, and the first of them zero.
  static constexpr size_t kPadding = 8;

  // `text` must be valid JSON. Unless it is an object of plain values, nothing will match.
  void Learn(std::string_view text);

  // True only if `text` is valid JSON, and differs from what was learned in plain values alone.
  bool Match(std::string_view text);

  // From the text that has just matched. Null if there is no such member.
  Value Get(std::string_view name) const;

 private:
  struct Member {
    std::string_view before;  // All between the last value and this one.
    std::string_view name;
    std::string_view value;
  };

  std::string learned_;
  std::vector<Member> members_;
  std::string_view ending_;
};

}  // namespace coppice
