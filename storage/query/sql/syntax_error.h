// Errors that point at a place in the text of a query.
#pragma once

#include <absl/status/status.h>

#include <string_view>

namespace coppice::query {

// Returns INVALID_ARGUMENT. The message begins with the line and column of `place`, and ends with
// an excerpt of that line that has a caret under the place. `place` must point into `text`.
absl::Status SyntaxErrorAt(std::string_view text, std::string_view place, std::string_view message);

}  // namespace coppice::query
