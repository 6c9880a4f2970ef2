// Finds the bytes that cannot stand for themselves in a JSON string.
#pragma once

#include <bit>
#include <cstring>

// SSE2 is part of every x86-64 processor, so there is nothing to choose at run time.
#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace coppice::cli {

// Returns the first quote, backslash, byte below a space or byte among `kOthers`, or else `end`.
template <unsigned char... kOthers>
[[gnu::always_inline]] inline const char* FindJsonSpecial(const char* position, const char* end) {
#ifdef __SSE2__
  using Bytes = unsigned char __attribute__((vector_size(16)));
  constexpr int kVectorBytes = sizeof(Bytes);
  for (; end - position >= kVectorBytes; position += kVectorBytes) {
    Bytes bytes;
    std::memcpy(&bytes, position, kVectorBytes);
    const auto special = (bytes < ' ') | (bytes == '"') | (bytes == '\\');
    const auto marked = (special | ... | (bytes == kOthers));
    const unsigned marks = _mm_movemask_epi8(std::bit_cast<__m128i>(marked));
    if (marks != 0) return position + std::countr_zero(marks);
  }
#endif
  for (; position < end; ++position) {
    const auto byte = static_cast<unsigned char>(*position);
    const bool special = byte < ' ' || byte == '"' || byte == '\\';
    if ((special || ... || (byte == kOthers))) break;
  }
  return position;
}

}  // namespace coppice::cli
