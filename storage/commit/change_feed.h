// The latest durable changes, in order, for watchers. They are copies, so the feed keeps no value
// alive and its size is just its bound. The keys of a deleted range stay in their old tree.
//
// Publish, Resume and KeepUpTo belong to the combiner. Any thread may call the rest.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "scheduler/flow_pool.h"
#include "storage/commit/batch.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/two_three_tree/two_three_tree.h"

namespace coppice {

struct Event {
  enum class Type : uint8_t { kPut, kDelete, kExpire, kReset };

  Type type;
  Revision revision;
  std::string_view key;
  std::string_view value;
  Time expires_at = kNever;
};

// What one batch changed.
class ChangeSet {
 public:
  // What its last revision did to a whole keyspace.
  struct Closing {
    std::string keyspace;
    std::optional<TwoThreeTree> deleted;  // Nothing: it was replaced or dropped.
  };

  ChangeSet(const Batch& batch, std::optional<Closing> closing);

  // Calls `bool visit(keyspace, const Event&)` for each change of one key, from the byte `offset`
  // on. If that returns false it stops there and returns false, with `offset` at that change.
  template <class Visit>
  bool ForEach(size_t& offset, const Visit& visit) const {
    while (offset < size_) {
      Header header;
      std::memcpy(&header, &bytes_[offset], sizeof header);
      const char* key = &bytes_[offset + sizeof header];
      if (!visit(std::string_view(keyspaces_[header.keyspace]),
                 Event{header.type,
                       header.revision,
                       {key, header.key_size},
                       {key + header.key_size, header.value_size},
                       header.expires_at})) {
        return false;
      }
      offset += sizeof header + header.key_size + header.value_size;
    }
    return true;
  }

  // The memory that it takes, but for the deleted keys.
  size_t size() const;

  const Revision base;
  const Revision revision;
  const std::optional<Closing> closing;
  size_t deleted_key_bytes = 0;  // For the feed: what it counts for them.

 private:
  struct Header {
    Revision revision;
    Time expires_at;
    uint32_t value_size;
    uint32_t keyspace;
    uint16_t key_size;
    Event::Type type;
  };

  std::vector<std::string> keyspaces_;
  std::unique_ptr<char[]> bytes_;
  size_t size_ = 0;
};

class ChangeFeed {
 public:
  using Pool = FlowPool<ChangeSet, epoch::Reclamation>;

  static constexpr size_t kDefaultBytes = 64 << 20;

  void Publish(const Batch& batch, std::optional<ChangeSet::Closing> closing);
  // Goes on from this revision, with what it has if that leads there.
  void Resume(Revision revision);
  void KeepUpTo(size_t bytes);

  // While watches are open, they get to see each change, however large it is.
  void set_watched(bool watched) { watched_.store(watched); }

  // It has every change after the first, up to the second.
  Revision oldest() const { return oldest_.load(); }
  Revision newest() const { return newest_.load(); }

  // The part of its size that heap::LiveBytes counts too.
  size_t deleted_key_bytes() const { return deleted_key_bytes_.load(); }

  Pool& pool() { return pool_; }

 private:
  void Trim();
  void DropOldest();

  Pool pool_;
  size_t limit_ = kDefaultBytes;
  size_t bytes_ = 0;
  std::atomic<size_t> deleted_key_bytes_{0};
  std::atomic<bool> watched_{false};
  std::atomic<Revision> oldest_{0};
  std::atomic<Revision> newest_{0};
};

}  // namespace coppice
