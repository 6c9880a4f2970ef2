// The hash of keys, which chooses their paths in a Ctrie. Any thread may call it.
#pragma once

#include <cstdint>
#include <string_view>

namespace coppice {

// A key with its hash, so that it is hashed once on its way through the server. It does not own the
// key's bytes.
struct HashedKey {
  std::string_view bytes;
  uint64_t hash = 0;

  friend bool operator==(const HashedKey& a, const HashedKey& b) {
    return a.hash == b.hash && a.bytes == b.bytes;
  }
};

// The hash depends on a secret that each process draws anew, so that clients cannot choose keys
// that collide. Nothing on disk depends on it.
HashedKey HashKey(std::string_view bytes);

}  // namespace coppice
