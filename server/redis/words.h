// The words of a command: its name, and then its arguments. They point into the client's bytes.
#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>

namespace coppice::redis {

using Words = absl::InlinedVector<std::string_view, 3>;

inline std::span<const std::string_view> WordsFrom(const Words& words, size_t first) {
  return std::span(words).subspan(first);
}

// Whether the word is `name`, in any case. `name` is in lower case.
inline bool Is(std::string_view word, std::string_view name) {
  const auto to_lower = [](char c) { return c >= 'A' && c <= 'Z' ? c + 'a' - 'A' : c; };
  return std::ranges::equal(word, name, {}, to_lower);
}

// An error quotes no more of a word than this.
inline constexpr size_t kMaxQuotedBytes = 128;

}  // namespace coppice::redis
