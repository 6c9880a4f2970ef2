#include "storage/structures/ctrie/hashed_key.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <functional>
#include <random>

namespace coppice {
namespace {

// A whole secret, because XXH3 has collisions that hold for every 64-bit seed.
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
  return {bytes, XXH3_64bits_withSecret(bytes.data(), bytes.size(), secret.data(), sizeof secret)};
}

}  // namespace coppice
