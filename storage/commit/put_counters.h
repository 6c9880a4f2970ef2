// Counts the puts to chosen keys, so that a caller can tell whether an absent key has been written.
// An entry's revision shows that for a present key, but a key that came and went leaves nothing
// behind. Only the combiner uses it.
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
  // Returns a counter that rises with each put to the key. It counts until its last holder lets go
  // of it, which any thread may do.
  std::shared_ptr<const uint64_t> Track(const Keyspace& keyspace, HashedKey key) {
    if (counters_.size() >= prune_at_size_) PruneUnheldCounters();

    std::weak_ptr<uint64_t>& tracked = counters_[HashOf(keyspace, key)];
    std::shared_ptr<uint64_t> counter = tracked.lock();
    if (!counter) {
      counter = std::make_shared<uint64_t>();
      tracked = counter;
    }
    return counter;
  }

  bool empty() const { return counters_.empty(); }

  void CountPut(const Keyspace& keyspace, HashedKey key) {
    if (empty()) return;
    const auto found = counters_.find(HashOf(keyspace, key));
    if (found == counters_.end()) return;
    if (const std::shared_ptr<uint64_t> counter = found->second.lock()) ++*counter;
  }

 private:
  static constexpr size_t kMinCountersBetweenPrunes = 16;

  // Uses the keyspace's name rather than its address, since a rollback or a long erasure replaces
  // the object. Keys whose hashes collide share a counter.
  static uint64_t HashOf(const Keyspace& keyspace, HashedKey key) {
    return key.hash ^ std::rotl(HashKey(keyspace.key()).hash, 1);
  }

  // The map must double before the next pruning, so Track takes amortized constant time.
  void PruneUnheldCounters() {
    std::erase_if(counters_, [](const auto& tracked) { return tracked.second.expired(); });
    prune_at_size_ = 2 * counters_.size() + kMinCountersBetweenPrunes;
  }

  std::unordered_map<uint64_t, std::weak_ptr<uint64_t>> counters_;  // By HashOf.
  size_t prune_at_size_ = 0;
};

}  // namespace coppice
