// What a single byte says about its place in UTF-8 text.
#pragma once

#include <cstddef>

namespace coppice::query {

inline constexpr size_t kAsciiCharacters = 128;

constexpr bool IsAsciiByte(unsigned char byte) { return byte < kAsciiCharacters; }

// Whether it has the form 10xxxxxx, as all bytes of a character but the first do.
constexpr bool IsContinuationByte(unsigned char byte) { return (byte & 0xC0) == 0x80; }

// Whether it has the form 11xxxxxx, as the first byte of a character of several bytes does.
constexpr bool IsLeadByte(unsigned char byte) { return byte >= 0xC0; }

}  // namespace coppice::query
