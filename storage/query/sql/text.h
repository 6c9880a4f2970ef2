// SQL's operations on text. It is taken as UTF-8, but any bytes are safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stop_token>
#include <string_view>

namespace coppice::query {

size_t CountCharacters(std::string_view text);

// `start` counts from 1 or, if negative, from the end. A negative length goes back from there.
std::string_view Substring(std::string_view text, int64_t start, std::optional<int64_t> length);

// Case-sensitive. `escape` is one character, or empty. A stop request makes it give up.
bool MatchesLike(std::string_view text, std::string_view pattern, std::string_view escape,
                 const std::stop_token& stop);

}  // namespace coppice::query
