// JSON values of about 100 B, the same for every contestant.
#pragma once

#include <fmt/core.h>

#include <cstddef>
#include <cstdint>
#include <string>

namespace coppice::bench {

inline uint64_t Scrambled(size_t index) { return (index + 1) * 0x9E3779B97F4A7C15 >> 24; }

inline std::string OrderKey(size_t index) { return fmt::format("order:{:010}", index); }

// Uniform, from 0 to 999.
inline int64_t OrderAmount(size_t index) { return static_cast<int64_t>(Scrambled(index) % 1000); }

inline std::string OrderJson(size_t index) {
  const uint64_t bits = Scrambled(index) / 1000;
  return fmt::format(
      R"({{"id":{},"customer":"customer-{:06}","status":"shipped","items":{},"region":"region-{}","amount":{}}})",
      index, bits / 10 % 1'000'000, bits % 9 + 1, bits % 10, OrderAmount(index));
}

}  // namespace coppice::bench
