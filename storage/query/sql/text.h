// SQL's operations on text. Text is taken as UTF-8, but any bytes are safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stop_token>
#include <string_view>

namespace coppice::query {

// Only the case of ASCII letters is ignored.
bool EqualsIgnoringCase(std::string_view a, std::string_view b);

size_t CountCharacters(std::string_view text);

// SQLite's substr, which counts characters. `start` counts from 1 or, if it is negative, back from
// the end. A negative length takes the characters before `start`, and no length takes all the rest.
std::string_view Substring(std::string_view text, int64_t start, std::optional<int64_t> length);

// SQL's LIKE, but case-sensitive. `escape` is one character, or empty if there is none. After a
// stop request it may give up and return false.
bool MatchesLike(std::string_view text, std::string_view pattern, std::string_view escape,
                 const std::stop_token& stop);

}  // namespace coppice::query
