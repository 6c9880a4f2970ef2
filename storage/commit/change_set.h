// What one batch changed in the keyspaces, as watchers see it. It shares the entries that were
// put with their keyspaces, so a value takes memory here only once it has been replaced or deleted.
// Once it is in the change feed, any thread may read it.
#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/base/types.h"
#include "storage/commit/batch.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

// One change, as a watcher gets it. It does not own the bytes of its key and value.
struct Event {
  // kReset says that the keyspace was replaced or dropped. Such an event has no key.
  enum class Type : uint8_t { kPut, kDelete, kExpire, kReset };

  Type type;
  Revision revision;
  std::string_view key;
  std::string_view value;
  Time expires_at = kNever;
};

// What the last revision of a batch did to a whole keyspace.
struct KeyspaceChange {
  std::string keyspace;
  // The keys that a range delete removed. Absent if the keyspace was instead created, replaced or
  // dropped, which watchers see as a reset.
  std::optional<TwoThreeTree> deleted_keys;
};

class ChangeSet {
 public:
  ChangeSet(const Batch& batch, std::optional<KeyspaceChange> keyspace_change);
  ~ChangeSet();
  ChangeSet(const ChangeSet&) = delete;
  ChangeSet& operator=(const ChangeSet&) = delete;

  // Calls `bool visit(std::string_view keyspace, const Event&)` for each change of a single key,
  // from the one at `offset` on, and moves `offset` past it. If `visit` returns false, this stops
  // with `offset` still at that change.
  template <class Visit>
  void ForEach(size_t& offset, const Visit& visit) const {
    auto run = std::ranges::upper_bound(runs_, offset, {}, &Run::end);
    for (; offset < records_.size(); ++offset) {
      if (offset == run->end) ++run;
      PrefetchAheadOf(offset);
      if (!visit(std::string_view(run->keyspace), records_[offset].ToEvent())) return;
    }
  }

  // The most bytes of memory that it can come to take, without the deleted keys of
  // `keyspace_change`.
  size_t footprint() const { return footprint_; }

  // It holds the revisions after `base`, up to and including `revision`.
  const Revision base;
  const Revision revision;
  const std::optional<KeyspaceChange> keyspace_change;
  // Set by the feed: how much of its limit it has charged for the deleted keys.
  size_t deleted_key_bytes = 0;

 private:
  // One change, in one word: the address of an entry, with the type in its unused low bits. The
  // entry of a removal has only the key and the removal's revision.
  class Record {
   public:
    Record(const Entry& entry, Event::Type type)
        : word_(reinterpret_cast<uintptr_t>(&entry) | static_cast<uintptr_t>(type)) {}

    const Entry& entry() const { return *reinterpret_cast<const Entry*>(word_ & ~kTypeMask); }

    Event ToEvent() const {
      return {.type = static_cast<Event::Type>(word_ & kTypeMask),
              .revision = entry().revision(),
              .key = entry().key(),
              .value = entry().value(),
              .expires_at = entry().expires_at()};
    }

   private:
    static constexpr uintptr_t kTypeMask = heap::kAlignment - 1;

    uintptr_t word_;
  };

  // Consecutive records of one keyspace.
  struct Run {
    std::string keyspace;
    size_t end;  // The index after its last record.
  };

  static constexpr size_t kPrefetchDistance = 8;

  // The record holds its entry for the history.
  static Record RecordOf(const KeyEffect& effect);

  void PrefetchAheadOf(size_t offset) const {
    const size_t ahead = offset + kPrefetchDistance;
    if (ahead < records_.size()) records_[ahead].entry().PrefetchMore();
  }

  std::vector<Record> records_;
  absl::InlinedVector<Run, 1> runs_;
  size_t footprint_ = 0;
};

}  // namespace coppice
