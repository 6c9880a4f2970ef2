// Patterns as Redis has them: * ? [a-z] [^a], and \ before a character that stands for itself. They
// match bytes, not Unicode characters.
#pragma once

#include <cstddef>
#include <string_view>

namespace coppice::query {

// Matching takes time for the product of the two lengths.
inline constexpr size_t kMaxGlobBytes = 256;

bool MatchesGlob(std::string_view text, std::string_view pattern);

// What every match begins with.
std::string_view PlainPrefixOfGlob(std::string_view pattern);

}  // namespace coppice::query
