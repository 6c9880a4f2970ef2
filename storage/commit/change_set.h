// What one batch changed in the keyspaces, as watchers see it. It holds copies of the keys and
// values, packed into one buffer. Once it is in the change feed, any thread may read it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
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

  // Calls `bool visit(std::string_view keyspace, const Event&)` for each change of a single key,
  // from the byte `offset` on, and moves `offset` past it. If `visit` returns false, this stops
  // with `offset` still at that change.
  template <class Visit>
  void ForEach(size_t& offset, const Visit& visit) const {
    while (offset < records_bytes_) {
      Header header;
      std::memcpy(&header, &records_[offset], sizeof header);
      const char* key = &records_[offset + sizeof header];
      const Event event{.type = header.type,
                        .revision = header.revision,
                        .key = {key, header.key_size},
                        .value = {key + header.key_size, header.value_size},
                        .expires_at = header.expires_at};
      if (!visit(std::string_view(keyspaces_[header.keyspace_index]), event)) return;
      offset += sizeof header + header.key_size + header.value_size;
    }
  }

  // The bytes of memory that it takes, without the deleted keys of `keyspace_change`.
  size_t footprint() const;

  // It holds the revisions after `base`, up to and including `revision`.
  const Revision base;
  const Revision revision;
  const std::optional<KeyspaceChange> keyspace_change;
  // Set by the feed: how much of its limit it has charged for the deleted keys.
  size_t deleted_key_bytes = 0;

 private:
  // A record is a header, a key and a value. Records are not aligned.
  struct Header {
    Revision revision;
    Time expires_at;
    uint32_t value_size;
    uint32_t keyspace_index;  // Into `keyspaces_`.
    uint16_t key_size;
    Event::Type type;
  };

  // Writes the record of `effect` at `out`, and returns its end.
  static char* WriteRecord(const KeyEffect& effect, uint32_t keyspace_index, char* out);

  std::vector<std::string> keyspaces_;  // One name for each run of records in one keyspace.
  std::unique_ptr<char[]> records_;
  size_t records_bytes_ = 0;
};

}  // namespace coppice
