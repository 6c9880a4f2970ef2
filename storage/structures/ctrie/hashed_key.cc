#include "storage/structures/ctrie/hashed_key.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <functional>
#include <random>

namespace coppice {
namespace {

// A seed would not be enough: XXH3 has collisions that hold for every 64-bit seed.
using Secret = std::array<uint32_t, XXH3_SECRET_DEFAULT_SIZE / sizeof(uint32_t)>;

Secret DrawSecret() {
  Secret secret;
  std::random_device entropy;
  std::ranges::generate(secret, std::ref(entropy));
  return secret;
}

}  // namespace

HashedKey HashKey(std::string_view bytes) {
  static const Secret secret = DrawSecret();
  const uint64_t hash =
      XXH3_64bits_withSecret(bytes.data(), bytes.size(), secret.data(), sizeof secret);
  return {.bytes = bytes, .hash = hash};
}

}  // namespace coppice
