// A keyspace, fork or snapshot: its entries in a Ctrie, and their keys in two 2-3 trees, by key
// and by deadline, with one more for each secondary index. The trees hold copies of the keys, so an
// overwrite leaves the key order alone.
//
// Any thread may call info, Find, FindMany and Prefetch. The rest belong to the combiner, which may
// spread calls of Exchange for different keys over several threads.
#pragma once

#include <list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "scheduler/scheduler.h"
#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/family.h"
#include "storage/state/keyspace/field_index.h"
#include "storage/state/keyspace/key_index.h"
#include "storage/structures/ctrie/ctrie.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"
#include "storage/structures/two_three_tree/buffered_tree.h"

namespace coppice {

struct KeyspaceInfo {
  bool is_snapshot() const { return clock_stopped_at.has_value(); }
  // The time by which its entries expire.
  Time ClockAt(Time now) const { return clock_stopped_at.value_or(now); }

  friend bool operator==(const KeyspaceInfo&, const KeyspaceInfo&) = default;

  std::string name;
  std::string source;
  Revision created_revision = 0;
  Time created_at;
  std::optional<Time> clock_stopped_at;
  Time expires_at = kNever;  // A snapshot's own end.
};

// All that a keyspace held at one revision. A copy takes constant time.
struct Contents {
  static Contents Empty() { return {Ctrie<Entry>().TakeSnapshot(), {}}; }

  CtrieSnapshot<Entry> entries;
  KeyIndex index;
  std::vector<FieldIndex> fields;
  std::shared_ptr<Family> family = std::make_shared<Family>();
  std::shared_ptr<const void> membership;  // Keeps the entries known to the family.
};

class Erasure;

class Keyspace : public heap::Counted {
 public:
  // What the first half of a write leaves for the second.
  struct Indexed {
    std::optional<Time> deadline;      // Nothing if the key was absent.
    std::vector<std::string> members;  // For each secondary index, before and after.
  };

  Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler);

  const KeyspaceInfo& info() const { return info_; }

  // These find expired entries too.
  const Entry* Find(HashedKey key, const epoch::Guard& guard) const {
    return entries_->Find(key, guard);
  }
  void FindMany(std::span<const HashedKey> keys, std::span<const Entry*> found,
                const epoch::Guard& guard) const {
    entries_->FindMany(keys, found, guard);
  }

  void Prefetch(std::span<const HashedKey> keys, const epoch::Guard& guard) const {
    entries_->Prefetch(keys, guard);
  }

  // A write's first half: stores `entry`, or removes the key if that is null.
  Indexed Exchange(HashedKey key, const Entry* entry, const epoch::Guard& guard);
  // Its second half, given what the first returned.
  void Reindex(std::string_view key, const Indexed& before, const Entry* entry);

  // Takes time for the keys that go.
  void Erase(const KeyRange& range);
  // Only the first `max_keys` of the range. Returns how many there were.
  size_t EraseFirst(const KeyRange& range, size_t max_keys);

  // The erasure that is being prepared beside this keyspace, or null. It is told of each change for
  // as long as it lives, but a change to the set of indexes drops it.
  std::shared_ptr<Erasure> erasure() const { return erasure_.lock(); }
  void set_erasure(std::weak_ptr<Erasure> erasure) { erasure_ = std::move(erasure); }

  // Each first merges the changes that wait for the trees that it returns.
  const TwoThreeTree& Order() { return order_.Current(); }
  DeadlineIndex Deadlines();
  KeyIndex Index() { return {Order(), Deadlines()}; }
  std::vector<FieldIndex> FieldIndexes();
  Contents Freeze();

  size_t index_count() const { return fields_.size(); }
  bool HasIndex(std::string_view name) const;
  // With an index of the same path on a relative, it takes time only for the difference.
  void AddIndex(const IndexDefinition& definition, std::optional<BuiltIndex> related);
  void DropIndex(std::string_view name);

  // Whether a fork, a snapshot or a scan may keep the key's entry alive after it is replaced.
  bool MayShare(HashedKey key, const Entry& entry, const epoch::Guard& guard) const;

  // Neither a key nor the keyspace itself expires before this.
  Time earliest_deadline() const;

  // For the catalog, in which a keyspace is a leaf.
  std::string_view key() const { return info_.name; }
  void Retain() const { references_.Increment(); }
  void Release() const {
    if (references_.Decrement()) delete this;
  }

 private:
  struct LiveIndex {
    std::shared_ptr<const IndexDefinition> definition;
    BufferedTree members;
  };

  void ReindexAllButOrder(std::string_view key, const Indexed& before, const Entry* entry);

  const KeyspaceInfo info_;
  const std::shared_ptr<Ctrie<Entry>> entries_;

  Scheduler& scheduler_;
  BufferedTree order_;
  BufferedTree deadlines_;
  std::list<LiveIndex> fields_;
  Time earliest_key_deadline_;  // A lower bound.
  const std::shared_ptr<Family> family_;
  std::weak_ptr<Erasure> erasure_;
  RefCount references_;
};

}  // namespace coppice
