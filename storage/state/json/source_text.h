// Works on the text of a JSON document, for the two things that simdjson cannot do: to find how a
// field was written, and to accept all that the JSON standard allows.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace coppice::json_text {

// JSON allows numbers of any size and lone halves of surrogate pairs, and simdjson does not. This
// overwrites them with stand-ins of the same length: every number of more than one character with
// a 0 and spaces, and every lone half with U+FFFD. Text that is not JSON stays invalid.
void ReplaceWhatSimdjsonRefuses(std::string& json);

// For the two functions below, `minified` must be valid JSON without spaces between its tokens.

// Returns the position of the value with this index in the array or object that begins at
// `container`. There must be such a value.
size_t StartOfChild(std::string_view minified, size_t container, size_t index);

// Returns the position of the comma or closing bracket that follows the member or value at `start`.
size_t EndOfChild(std::string_view minified, size_t start);

}  // namespace coppice::json_text
