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
  // This many bytes after a text that is given to Match must be readable, and the first of them
  // must be zero. That lets it read a word at a time, without checks for the end.
  static constexpr size_t kPadding = 8;

  // Replaces the shape with that of `text`, which must be valid JSON. Unless the text is an object
  // of plain values, nothing will match afterwards.
  void Learn(std::string_view text);

  // Returns true only if `text` is valid JSON, and differs from the learned text in plain values
  // alone. It notes where the values are, for Get.
  bool Match(std::string_view text);

  // Returns a member of the text that has just matched, or null if it has none of that name.
  Value Get(std::string_view name) const;

 private:
  struct Member {
    // These two point into `learned_`.
    std::string_view before;  // All that is between the previous value, or the start, and this one.
    std::string_view name;    // Without its quotes.
    // This points into the text that matched last.
    std::string_view value;
  };

  std::string learned_;  // A copy of the learned text, with padding.
  std::vector<Member> members_;
  std::string_view ending_;  // All that follows the last value. Empty if there is no shape.
};

}  // namespace coppice
