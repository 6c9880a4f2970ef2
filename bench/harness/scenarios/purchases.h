// Realistic JSON records of about 368 B, the same for every contestant. They have nested objects,
// arrays of varying length, escapes, text beyond ASCII, nulls, and a field that is often absent.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace coppice::bench {

struct Purchase {
  std::string json;
  // Two of its fields, from which a scenario can work out an answer by itself.
  std::string_view country;
  uint64_t total_cents = 0;
};

// Its `id` is `index`. Another edition gives it other values in all the other fields.
Purchase MakePurchase(size_t index, uint64_t edition = 0);

}  // namespace coppice::bench
