// Counts the puts to chosen keys. An entry's revision shows that a present key was written, but a
// key that came and went leaves nothing behind. For the combiner.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <unordered_map>

#include "storage/state/keyspace/keyspace.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

class PutCounters {
 public:
  // It counts until its last holder lets go, which any thread may do.
  std::shared_ptr<const uint64_t> Track(const Keyspace& keyspace, HashedKey key) {
    if (wires_.size() >= tidy_at_) {
      std::erase_if(wires_, [](const auto& wire) { return wire.second.expired(); });
      tidy_at_ = 2 * wires_.size() + 16;
    }
    std::weak_ptr<uint64_t>& wire = wires_[PlaceOf(keyspace, key)];
    std::shared_ptr<uint64_t> count = wire.lock();
    if (!count) wire = count = std::make_shared<uint64_t>();
    return count;
  }

  void CountPut(const Keyspace& keyspace, HashedKey key) {
    if (wires_.empty()) return;
    const auto wire = wires_.find(PlaceOf(keyspace, key));
    if (wire == wires_.end()) return;
    if (const std::shared_ptr<uint64_t> count = wire->second.lock()) ++*count;
  }

 private:
  // By the keyspace's name, since a rollback or a long erasure replaces the object.
  static uint64_t PlaceOf(const Keyspace& keyspace, HashedKey key) {
    return key.hash ^ std::rotl(HashKey(keyspace.key()).hash, 1);
  }

  std::unordered_map<uint64_t, std::weak_ptr<uint64_t>> wires_;
  size_t tidy_at_ = 0;
};

}  // namespace coppice
