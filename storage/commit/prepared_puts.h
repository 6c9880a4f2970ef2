// Unconditional puts without an expiry time, whose entries are made before the combiner sees them.
// Allocating and copying is most of the work of deciding such a put, and any thread can do that.
// The combiner is left to give each entry its revision, in Draft::TryCommit.
//
// Preparing is only ever a shortcut. An operation that has prepared its puts must still be able to
// decide them one by one, which is also how it finds the words for any error.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/cache_line.h"
#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

// Prepared entries count as data before any budget has agreed to them. So they are allowed only
// while the data is far from its limit, and only a few at a time. Any thread may use this.
class PreparationAllowance {
 public:
  static constexpr size_t kBytes = 16 << 20;

  // The combiner says in each round whether there is room for kBytes, and much more.
  void set_has_room(bool has_room) {
    if (has_room_.load() != has_room) has_room_.store(has_room);
  }

  [[nodiscard]] bool TryClaim(size_t bytes);
  void Release(size_t bytes) { claimed_bytes_ -= bytes; }

 private:
  alignas(kCacheLineBytes) std::atomic<bool> has_room_{false};
  std::atomic<size_t> claimed_bytes_{0};
};

// For one thread at a time.
class PreparedPuts {
 public:
  struct Put {
    Ref<Entry> entry;
    uint64_t hash;  // Of the key.
  };

  PreparedPuts() = default;
  // Prepares a put of each key with the value at the same index, or none at all if one is invalid
  // or memory is short. `revision` is a recent one of the database.
  PreparedPuts(std::span<const HashedKey> keys, std::span<const std::string_view> values,
               Revision revision, PreparationAllowance& allowance);

  bool empty() const { return puts_.empty(); }
  size_t size() const { return puts_.size(); }
  // The size of the keys and values.
  size_t bytes() const { return bytes_; }
  // The entries have no room for a later revision than this.
  Revision latest_revision() const { return latest_revision_; }

  // Leaves this empty.
  std::vector<Put> Take() { return std::exchange(puts_, {}); }

 private:
  // Gives a claim back to the allowance that it points to.
  struct ReleaseClaim {
    void operator()(PreparationAllowance* allowance) const { allowance->Release(bytes); }

    size_t bytes;
  };

  std::unique_ptr<PreparationAllowance, ReleaseClaim> claim_{nullptr, {.bytes = 0}};
  std::vector<Put> puts_;
  size_t bytes_ = 0;
  Revision latest_revision_ = 0;
};

}  // namespace coppice
